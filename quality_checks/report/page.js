// The page works without this. It adds the search boxes, and opens a variable that a link points to.
function reveal(id) {
  const target = document.getElementById(id);
  if (!target) return;
  target.hidden = false;
  for (let fold = target.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
  target.scrollIntoView();
}

document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#']");
  if (link) reveal(link.hash.slice(1));
});
reveal(location.hash.slice(1));

for (const box of document.querySelectorAll("input[type=search]")) {
  const step = box.closest(".step");
  box.hidden = false;
  box.addEventListener("input", () => {
    const wanted = box.value.trim().toLowerCase();
    for (const variable of step.querySelectorAll(".variable")) {
      variable.hidden = !variable.querySelector(".name").textContent.toLowerCase().includes(wanted);
    }
    step.querySelector(".rest").open = wanted !== "";
    step.querySelector(".rest > summary").hidden = wanted !== "";
  });
}
