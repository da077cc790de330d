import pytest

from dcs_ros import load_scenario
from dcs_ros.importers import Options, convert


@pytest.fixture
def imported(tmp_path, files):
    """Import files given by name, or as (name, content). The scenario is that of the text written."""

    def run(*given, overrides=(), **options):
        paths = []
        for file in given:
            name, content = (file, files[file]) if isinstance(file, str) else file
            paths.append(tmp_path / name)
            paths[-1].write_bytes(content if isinstance(content, bytes) else content.encode())
        conversion = convert(paths, Options(**options), overrides)
        (tmp_path / "out.yaml").write_text(conversion.text, encoding="utf-8")
        scenario = load_scenario(tmp_path / "out.yaml")
        assert scenario.fingerprint == conversion.scenario.fingerprint
        return scenario, "\n".join(conversion.notes)

    return run
