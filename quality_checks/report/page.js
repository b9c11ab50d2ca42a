// The page works without this. It adds the search boxes, and opens a variable that a link points to.
function reveal(id) {
  const target = document.getElementById(id);
  if (!target) return;
  target.hidden = false;
  for (let fold = target.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
  target.querySelector(":scope > .part")?.setAttribute("open", "");
  target.scrollIntoView();
}

document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#']");
  if (link) reveal(link.hash.slice(1));
});
reveal(location.hash.slice(1));

for (const box of document.querySelectorAll("input[type=search]")) {
  const part = box.closest(".searched");
  box.hidden = false;
  box.addEventListener("input", () => {
    const wanted = box.value.trim().toLowerCase();
    for (const row of part.querySelectorAll(".variable, .steps tbody tr")) {
      row.hidden = !row.querySelector(".name").textContent.toLowerCase().includes(wanted);
    }
    part.querySelector(".rest").open = wanted !== "";
    part.querySelector(".rest > summary").hidden = wanted !== "";
  });
}
