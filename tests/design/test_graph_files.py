"""GAL, GWT and INLA files as other programs write them."""

import pytest

import spatreg as sr

PATH = {"1": ("2",), "2": ("1", "3"), "3": ("2",), "4": ()}


@pytest.fixture
def read(tmp_path):
    def from_text(name, content, encoding="utf-8", **options):
        (tmp_path / name).write_bytes(content.encode(encoding))
        return sr.graphs.read(tmp_path / name, **options)

    return from_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("spdep.gal", "4\n1 1\n2\n2 2\n1 3\n3 1\n2\n4 0\n\n"),
        ("GEODA.GAL", "0 4 my map ID\r\n1 1\r\n2 \r\n2 2\r\n1\t3\r\n3 1\r\n2\r\n4 0"),
        ("geoda.gwt", "0 4 map ID\n1 2   1\n2 1   1\n2 3   1\n3 2   1\n"),
    ],
)
def test_labelled_formats(read, name, content, encoding):
    assert read(name, content, encoding).neighbors == PATH


@pytest.mark.parametrize(
    "content",
    [
        "4\n1 1 2\n2 2 1 3\n3 1 2\n4 0\n",
        "# from zero, in any order\n4\n3 0\n0 1 1\n2 1 1\n1 2 0 2\n",
        "4 1 1 2 2 2 1 3 3 1 2 4 0",
    ],
)
def test_inla(read, content):
    assert read("map.adj", content).neighbors == {0: (1,), 1: (0, 2), 2: (1,), 3: ()}


def test_the_format_can_be_named(read):
    assert read("w.txt", "2\n01 02 0.5\n02 01 0.5", format="gwt").weights["01"] == (0.5,)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.gal", "", "it is empty"),
        ("a.gal", "3\na 1\nb\nb 1\na", "announces 3 areas, but it has 2"),
        ("a.gal", "2\na 1\nb\nb 2\na", "ends within the neighbours of 'b'"),
        ("a.gal", "2\na 1\nc\nb 1\na", "neighbours 'c' are not among its areas"),
        ("a.gal", "2\na 1\nb\na 1\nb", "lists 'a' twice"),
        ("a.gwt", "2\na b 1\nb a one", "line 3 is not 'label label weight'"),
        ("a.gwt", "3\na b 1\nb a 1", "1 of its 3 areas have no line"),
        ("a.graph", "2\n5 1 6\n6 1 5", "not numbered 1, 2, 3"),
    ],
)
def test_a_damaged_file_is_explained(read, name, content, message):
    with pytest.raises(sr.GraphError, match=f"Cannot read {name}.*{message}"):
        read(name, content)
