"""Steps the wall clock of one daemon, and not the machine's."""

from simulator import BUILD


class WallClock:
    """Start the daemon with `environment`."""

    def __init__(self, folder):
        self._ahead, self._behind = folder / "ahead", folder / "behind"
        self.environment = {
            "LD_PRELOAD": str(BUILD / "tests/peers/libwall-clock.so"),
            "ASAN_OPTIONS": "verify_asan_link_order=0",
            "WALL_CLOCK_AHEAD": str(self._ahead), "WALL_CLOCK_BEHIND": str(self._behind)}

    def set_offset(self, seconds):
        for path, size in (self._ahead, seconds), (self._behind, -seconds):
            with path.open("a") as file:
                file.truncate(max(size, 0))
