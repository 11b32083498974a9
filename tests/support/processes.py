"""The processes that tests start.

A new interpreter spends over a second on imports, and the tests start hundreds. So most are forked from a
server that has imported the code and run none of it. Each still has its own environment, output and status.
"""

import faulthandler
import multiprocessing
import multiprocessing.connection
import multiprocessing.forkserver
import os
import signal
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import chdir, suppress
from functools import cache
from pathlib import Path

from ratefix_services.cli import main
from ratefix_services.local.supervisor import ratefix_command
from tests.support.tools import Patience

# On this signal a forked process writes the stack of each thread to its log.
DUMP_STACKS = signal.SIGUSR1
# multiprocessing collects ended children at every start, which is not safe from two threads at once.
_BOOKKEEPING = threading.Lock()


def _read_at_start_up(env):
    """The variables that a forked process would get too late."""
    return {name: value for name, value in env.items() if name.startswith(("PYTHON", "LANG", "LC_", "TZ"))}


_SERVERS_VARIABLES = _read_at_start_up(os.environ)


@cache
def _fork_server():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.support.preloaded", __name__])
    # The server finds the package `tests` in the folder where it starts.
    with chdir(Path(__file__).parents[2]):
        multiprocessing.forkserver.ensure_running()
    return context


class Forked:
    """Calls `function` in a process of its own. It has the methods of `subprocess.Popen` that tests need.

    Its output is added to the file `log`, and so are its errors unless `errors` names another file.
    """

    def __init__(self, function, arguments, env, cwd, log, errors=None):
        self.log = log
        log.touch()
        setting = (dict(env), cwd or Path.cwd(), log, errors or log)
        with _BOOKKEEPING:
            self._process = _fork_server().Process(target=_run, args=(function, arguments, *setting))
            self._process.start()
        self.pid = self._process.pid

    def poll(self):
        with _BOOKKEEPING:
            return self._process.exitcode

    def wait(self, seconds=60):
        """The exit status. It raises TimeoutExpired once nothing has advanced for `seconds`."""
        patience = Patience(seconds)
        while self.poll() is None:
            if patience.has_run_out():
                raise subprocess.TimeoutExpired(f"the process that writes {self.log}", seconds)
            multiprocessing.connection.wait([self._process.sentinel], 0.1)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _run(function, arguments, env, cwd, log, errors):
    for path, standard in ((log, sys.stdout), (errors, sys.stderr)):
        with path.open("ab") as stream:
            os.dup2(stream.fileno(), standard.fileno())
    faulthandler.register(DUMP_STACKS)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    # The server has already chosen its folder for temporary files, and this process may be given another.
    tempfile.tempdir = None
    threading.Thread(target=_end_with_the_tests, daemon=True).start()
    function(*arguments)


def _end_with_the_tests():
    multiprocessing.parent_process().join()
    os._exit(1)


def command_line(*arguments):
    """What `ratefix ARGUMENTS` does, for a `Forked` to call."""
    sys.argv = ["ratefix", *map(str, arguments)]
    main()


def ratefix(*arguments, env=None, cwd=None, new_interpreter=False, **options):
    """Runs a command to its end, and gives its `returncode`, `stdout` and `stderr`.

    It starts a new interpreter only on request, or for `input` or other options of `subprocess.Popen`, or if
    `env` changes how Python starts.
    """
    env = os.environ if env is None else env
    command = ratefix_command(*map(str, arguments))
    if new_interpreter or options or _read_at_start_up(env) != _SERVERS_VARIABLES:
        return run(command, env=env, cwd=cwd, **options)
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "stdout")
        errors = Path(folder, "stderr")
        process = Forked(command_line, arguments, env, cwd, output, errors)
        try:
            status = process.wait()
        except subprocess.TimeoutExpired:
            raise AssertionError(f"{command} is stuck. It said:\n{errors.read_text()}") from None
        finally:
            process.kill()
        return subprocess.CompletedProcess(command, status, output.read_text(), errors.read_text())


def run(command, input=None, **options):
    """As `subprocess.run` with its output captured as text, but it waits as long as something advances."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    if input is not None:
        options["stdin"] = subprocess.PIPE
    patience = Patience(60)
    with subprocess.Popen(command, **options) as process, ThreadPoolExecutor(1) as thread:
        outcome = thread.submit(process.communicate, input)
        try:
            while not wait([outcome], 1).done:
                assert not patience.has_run_out(), f"{command} is stuck"
        finally:
            process.kill()
    return subprocess.CompletedProcess(command, process.returncode, *outcome.result())
