import pytest

from jhawkes.cli import main


@pytest.fixture
def run(capsys):
    def status_and_output(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return status_and_output
