import subprocess
import sys

import pytest

FAILING_QUERY = """
import sqlalchemy
from eegops.cli import app

def query(**_):
    connection = sqlalchemy.create_engine("sqlite://").connect()
    cursor = connection.connection.cursor()
    connection.invalidate()
    try:
        raise {cause}
    except BaseException:
        connection._safe_close_cursor(cursor)

app.app = query
app.main()
"""


@pytest.mark.parametrize(("cause", "shown"), [("KeyboardInterrupt", False), ("ValueError", True)])
def test_a_librarys_traceback_is_hidden_only_if_ctrl_c_caused_it(cause, shown):
    command = [sys.executable, "-c", FAILING_QUERY.format(cause=cause)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert ("Traceback" in done.stderr) == shown
