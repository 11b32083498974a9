"""The processes that the faults strike."""

from pathlib import Path

from tests.support.processes import Forked


class Process(Forked):
    """Runs `function` in `home`, which is all the local state that it could have."""

    def __init__(self, function, arguments, env, home, log):
        self.home = home
        self.is_doomed = False
        home.mkdir(parents=True)
        super().__init__(function, arguments, env | dict.fromkeys(("HOME", "TMPDIR"), str(home)), home, log)

    @property
    def is_stopped(self):
        return Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()[0] == "T"

    def said(self):
        return self.log.read_text()
