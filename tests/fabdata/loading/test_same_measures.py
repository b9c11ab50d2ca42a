def test_a_file_in_another_unit_waits_until_the_config_names_one(site):
    site.write("a.csv", "lot,cd\nL1,0.12 µm\n").load()
    site.write("a.csv", "lot,cd\nL1,120 nm\n").write("b.csv", "lot,CD\nL2,0.125 µm\n").load()
    assert site.rows() == [("L1", 120)]
    assert 'b.csv: it has "cd" in μm, which is in nm in in/a.csv' in site.output
    assert site.configure('measured_in = { cd = "nm" }').load().rows() == [("L1", 120), ("L2", 125)]
