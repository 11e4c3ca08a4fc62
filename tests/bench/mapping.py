"""What a read of a map costs, against a read of the table."""

from statistics import median

from rig import LINES
from measure import load, plant, print_table, verdict

ROUNDS = 15
MOST = 1.2
MAP_UNIT = 2
OWN_ROWS = ["heartbeat", *(f"{device}_{point}" for device in LINES for point in ("state", "alarm"))]


def map_text(tags):
    """100 rows of one word. Neighbours are of different devices, which is the dearest order."""
    of_device = [[tag for tag, row in tags.items()
                  if tag.startswith(f"{device}.") and row["type"] != "text"] for device in LINES]
    mixed = [f"gateway.{name}" for name in OWN_ROWS]
    mixed += [tag for row in zip(*of_device) for tag in row]
    return "address,tag,type,scale,stale\n" + "".join(
        f"{1000 + i},{tag},i16,{0.1 if tags[tag]['type'] == 'f32' else 1},-32768\n"
        for i, tag in enumerate(mixed[:100]))


def compare(gateway, **shape):
    runs = {1: [], MAP_UNIT: []}
    for turn in range(ROUNDS):
        for unit in sorted(runs, reverse=turn % 2):
            runs[unit].append(load(gateway.port, gateway.process.pid, seconds=0.3, unit=unit,
                                   **shape)["cpu_us"])
    ratio = median(ours / table for table, ours in zip(*runs.values()))
    return [*(f"{median(costs):.2f}" for costs in runs.values()), f"{ratio:.2f}",
            verdict(ratio <= MOST)]


def maps():
    with plant(LINES.values()) as rig:
        gateway = rig.start()
        (gateway.directory / "map.csv").write_text(map_text(gateway.tags))
        rig.config["maps"] = [{"unit": MAP_UNIT, "file": "map.csv"}]
        assert gateway.reload()
        rows = [[clients if depth == 1 else f"{clients}, {depth} deep",
                 *compare(gateway, clients=clients, depth=depth)]
                for clients, depth in ((1, 1), (16, 1), (16, 16))]
    print_table("Reads of 100 registers of a map",
                ["Clients", "Table, CPU µs/read", "Map, CPU µs/read", "Ratio", f"At most {MOST}"],
                rows)
