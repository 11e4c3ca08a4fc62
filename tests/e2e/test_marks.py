"""on_stale = "mark" through the real programs. tests/unit/server/map/test_marks.c has the reads."""

import pytest

from admin import start


@pytest.mark.parametrize("order", ["high-first", "low-first"])
def test_what_a_client_read_from_a_lost_device_cannot_be_written_back(make_rig, folder, order):
    rig = make_rig("bus,tcp,mbap,0,8N1,odd=sinclair@1")
    rig.rules_may_break = True  # the list is not that of the simulated device
    (folder / "odd.csv").write_text(
        "name,address,type,length,access\n" + "".join(
            f"{kind},holding:{2 + 4 * index},{kind},{2 if kind == 'text' else ''},rw\n"
            for index, kind in enumerate(["u16", "i16", "u32", "i32", "i64", "f32", "text"])))
    (folder / "plc.csv").write_text("address,tag,type\n0,odd.u16,i32\n2,odd.text\n")
    rig.device("odd").update(driver="generic", options={"points": str(folder / "odd.csv")})
    rig.config["maps"] = [{"unit": 2, "file": str(folder / "plc.csv")}]
    rig.config["server"].update(on_stale="mark", word_order=order)
    _, gateway, sim = start(rig)
    rows = [row for tag, row in gateway.tags.items() if "odd." in tag]
    sim.line("bus", "unplug")
    gateway.wait_for_state("odd", "offline")
    marks = [gateway.words(row["address"], row["words"], row["unit"]) for row in rows]
    sim.line("bus", "plug")
    gateway.wait_for_state("odd", "online")

    assert [gateway.write_words(row["address"], words, row["unit"])
            for row, words in zip(rows, marks)] == [3] * 9
    assert sim.writes("odd") == [] and gateway.log_lines("write odd.u16 .*exception 03, .*mark")

    rig.config["server"]["on_stale"] = "exception"
    assert gateway.reload()
    gateway.write("odd.u16", 65535)
    assert sim.writes("odd")[0][1:] == (2, [65535])
