import pytest

from bmsd.files import read_toml


@pytest.mark.parametrize(("text", "told"), [('name = "тележка"', True), ('name = "kart"  # тележка', False)])
def test_a_guess_at_the_encoding_is_told_where_a_value_depends_on_it(text, told, tmp_path, caplog):
    (tmp_path / "pack.toml").write_bytes(text.encode("cp1251"))
    read_toml(tmp_path / "pack.toml")
    assert ("save the file as UTF-8" in caplog.text) == told
