import csv
import io
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLES, blobs
from PIL import Image
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score

from segshift.metrics._partitions import adjusted_scores
from segshift.modes._options import SEEKERS

PLAIN = "x,y\n1.5,2\n1.5,3\n1200.5,-2\n"
MODES = [[1.5, 2.5], [1200.5, -2]]


@pytest.fixture
def run(cli):
    """Clusters a table given as text or bytes."""

    def call(content, *arguments):
        Path("t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return cli("cluster", "t.csv", "-h", "10", *arguments)

    return call


def rows_of(name):
    return list(csv.reader(io.StringIO(Path(name).read_text("utf-8"))))


@pytest.mark.parametrize("algo", SEEKERS)
def test_every_seeker_finds_the_samples_classes_with_no_hint(cli, algo):
    outcome = cli("cluster", SAMPLES / "points.csv", "--algo", algo, "--truth", "label", "--json")
    (record,) = outcome.records
    assert record["ari"] > 0.9 < record["ami"]
    assert record["columns"] == ["x", "y"]
    written = rows_of("points_clusters.csv")
    assert [row[:-1] for row in written] == rows_of(SAMPLES / "points.csv")
    assert np.bincount([int(row[-1]) for row in written[1:]]).tolist() == record["sizes"]


def test_the_summary_lists_modes_and_sizes(run):
    outcome = run(PLAIN)
    assert "2 clusters in 3 rows (gridshift, -h 10)" in outcome.out
    assert [line.split() for line in outcome.out.splitlines()[1:]] == [
        ["cluster", "size", "x", "y"],
        ["0", "2", "1.5", "2.5"],
        ["1", "1", "1200.5", "-2"],
    ]


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "   ").replace("\n", " \n  "),
        PLAIN.replace(",", ", ").replace("\n", "\r\n\r\n"),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", " ").replace(".", ","),
        PLAIN.replace("\n", ",\n"),
        PLAIN.replace("-", "\N{MINUS SIGN}").encode("utf-16"),
        PLAIN.replace("x", "größe").encode("cp1252"),
        PLAIN.encode("utf-8-sig"),
        PLAIN[4:],
        "# " + PLAIN.replace(",", " "),
        "My 2 clusters\n\n" + PLAIN + ",\n,\n",
        "Report,\n,\n" + PLAIN,
        "Made today, by Ann, for Bo\n" + PLAIN,
        "sep=|\n" + PLAIN.replace(",", "|"),
        PLAIN.replace("1200.5", '"1,200.5"'),
        "x;y\n1,5;2\n1,5;3\n1.200,5;-2\n",
        ",0,1\n0,1.5,2\n1,1.5,3\n2,1200.5,-2\n",
        '"x" "y"\n"1" 1.5 2\n"2" 1.5 3\n"3" 1200.5 -2\n',
        'name,x,y\n#ff0000,1.5,2\n"two\nlines",1.5,3\n2020_01,1200.5,-2\n',
    ],
)
def test_a_table_reads_alike_however_it_was_saved(run, content):
    assert run(content, "--json").records[0]["modes"] == MODES


def test_the_header_survives_titles_and_stray_separators(run):
    for content in "x,y\n1,2,\n3,4,\n", "a, b, c\nx,y\n1,2\n3,4\n", "x,y\ncm,kg\n1,2\n3,4\n":
        run(content)
        assert rows_of("t_clusters.csv") == [["x", "y", "cluster"], [*"120"], [*"340"]]


def test_arrays_are_read_and_written(cli):
    points = np.array([[1.5, 2], [1.5, 3], [1200.5, -2], [np.nan, 0]])
    np.save("t.npy", points)
    assert cli("cluster", "t.npy", "-h", 10, "-o", "o.npy", "--json").records[0]["modes"] == MODES
    np.testing.assert_array_equal(np.load("o.npy"), np.column_stack([points, [0, 0, 1, -1]]))
    np.save("named.npy", np.rec.fromarrays([["a", "b"], [1, 50]], names="name,x"))
    cli("cluster", "named.npy", "-h", 10)
    assert rows_of("named_clusters.csv") == [
        ["name", "x", "cluster"],
        ["a", "1", "0"],
        ["b", "50", "1"],
    ]


def test_a_pipe_carries_rows_and_nothing_else(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"1 2\n1 3\n90 9\n")))
    outcome = cli("cluster", "-h", 10, "-o", "-")
    assert outcome.out == "1 2 0\n1 3 0\n90 9 1\n"
    assert "stdin: 2 clusters" in outcome.err


def test_json_gives_way_to_piped_rows(cli):
    outcome = cli("cluster", SAMPLES / "points.csv", "-h", 1, "-o", "-", "--json")
    assert (len(outcome.out.splitlines()), json.loads(outcome.err.splitlines()[-1])["rows"]) == (
        501,
        500,
    )


def test_text_is_carried_along_and_missing_rows_get_minus_one(run):
    content = "größe;name;cluster\n1,50;007 é;a\nNA;=1+1;b\n;-;c\n-2e0;\x1b[2J;d\n"
    outcome = run(content.encode("cp1252"))
    assert "unused, as text or row numbers: name, cluster" in outcome.err
    assert "-1 for 2 rows with a missing or infinite value, first on line 3" in outcome.err
    assert Path("t_clusters.csv").read_text("cp1252") == (
        "größe;name;cluster;cluster_2\n1,50;007 é;a;0\nNA;'=1+1;b;-1\n;-;c;-1\n-2e0;\x1b[2J;d;0\n"
    )
    assert "\x1b" not in run("a\x1b[2J,b\n1,2\n").out


def test_columns_weights_and_min_size(run):
    content = "id,X,n\n100,0,1\n200,4,3\n300,50,9\n400,90,1\n"
    assert "the column id is clustered too" in run(content).err
    (record,) = run(content, "--columns", "x", "--weights", 3, "--min-size", 2, "--json").records
    assert (record["modes"], record["sizes"], record["unassigned"]) == ([[50], [3]], [1, 2], 1)


def test_standardizing_gives_modes_in_the_tables_units(cli):
    points, truth = blobs()
    points = np.column_stack([points[:, 0], np.full(150, 0.1), points[:, 1] * 1e4])
    np.savetxt("t.txt", points)
    options = "--algo", "meanshift", "-h", 0.5, "--standardize", "--plot", "p.png", "--json"
    means = [points[truth == group].mean(axis=0) for group in range(3)]
    np.testing.assert_allclose(cli("cluster", "t.txt", *options).records[0]["modes"], means)


def test_seeds_are_matched_by_their_names(run):
    Path("seeds.csv").write_text("y,x\n0,1200\n")
    outcome = run(PLAIN, "--algo", "meanshift", "--seeds", "seeds.csv", "--json")
    assert outcome.records[0]["modes"] == MODES[1:]


@pytest.mark.parametrize("dimensions", [1, 2, 5])
def test_the_plot_shows_each_cluster_in_a_colour(cli, dimensions):
    header = ",".join(["$\\bad{$"] * dimensions)
    np.savetxt("t.csv", blobs(dimensions=dimensions)[0], delimiter=",", header=header)
    assert cli("cluster", "t.csv", "-h", 2, "--plot", "p.png").status == 0
    pixels = np.array(Image.open("p.png").convert("RGB")).reshape(-1, 3).astype(int)
    assert set(pixels[np.ptp(pixels, axis=1) > 100].argmax(axis=1)) == {0, 1, 2}


@pytest.mark.parametrize("header", ["", ",".join(map(str, range(30)))])
def test_a_matrix_of_distances_is_plotted_in_blocks(cli, header):
    points, truth = blobs(count=30)
    np.savetxt("d.csv", cdist(points, points), delimiter=",", header=header, comments="")
    options = "--algo", "medoidshift", "--metric", "precomputed", "--plot", "p.png", "--json"
    (record,) = cli("cluster", "d.csv", *options).records
    assert sorted(truth[record["medoids"]]) == [0, 1, 2]
    dark = np.array(Image.open("p.png").convert("L"))[300] < 40
    as_given, ordered = (
        np.count_nonzero(np.diff(half)) for half in (dark[100:550], dark[700:1100])
    )
    assert ordered < as_given


@pytest.mark.parametrize(
    ("content", "arguments", "status", "cause"),
    [
        ("", [], 1, "no rows of numbers"),
        (b"PK\x03\x04\x00\x00", [], 1, "neither text nor"),
        (b"\x93NUMPY\x01", [], 1, "not a readable .npy"),
        ("x,y\n1,2\n3,abc\n5,6\n7,8\n9,9\n", [], 1, "Line 3, column y: 'abc' is not a number"),
        ("x,y\n1,2\n3,4,5\n5,6\n", [], 1, "Line 3 has 3 columns"),
        ("x\n1,5\n2,5\n", [], 1, "--decimal"),
        ("x\ty\n1,200\t3\n", [], 1, "'1,200' can be read in two ways"),
        ("x\ty\n1,25\t3.5\n", [], 1, "decimal mark"),
        ("x,y\n1,\n,2\n", [], 1, "In every row a value is missing"),
        ("x,w\n1,-1\n2,1\n", ["--weights", "w"], 1, "at least 0"),
        ("x,name\n1,a\n", ["-o", "o.npy"], 1, "column name"),
        (PLAIN, ["--truth", "z"], 1, "no column 'z', only x, y"),
        (PLAIN, ["--algo", "blurring", "--max-memory", "1e-9"], 1, "Use --algo gridshift"),
        (PLAIN, ["--truth", "y", "--columns", "x,y"], 2, "cannot include y"),
        (PLAIN, ["--kernel", "flat"], 2, "--kernel does not apply to gridshift"),
        (PLAIN, ["--seeds", "s.csv"], 2, "--seeds does not apply"),
        (PLAIN, ["-h", "1,2,3"], 2, "3 values for 2"),
        (PLAIN, ["-h", "wide"], 2, "auto, a number"),
        (PLAIN, ["-o", "t.csv"], 2, "would be overwritten"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(run, content, arguments, status, cause):
    outcome = run(content, *arguments)
    assert (outcome.status, cause in outcome.err) == (status, True), outcome.err
    assert [path.name for path in Path().iterdir()] == ["t.csv"]


def test_options_settle_what_the_content_leaves_open(run):
    assert run("x\n1,5\n2,5\n", "--decimal", ",", "--json").records[0]["modes"] == [[2]]
    assert run("2019,2020\n1,5\n", "--header", "--json").records[0]["modes"] == [[1, 5]]


@pytest.mark.parametrize("groups", [(1, 1), (1, 4), (3, 5), (40, 7), (10**6, 10**6 + 1)])
def test_the_scores_match_scikit_learn(groups):
    first, second = (np.arange(100) ** 2 % count - 1 for count in groups)
    expected = adjusted_rand_score(first, second), adjusted_mutual_info_score(first, second)
    assert adjusted_scores(first, second) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("offset", "step"), [(1.7e9, 10), (4_649_776, 0.01), (1.7e12, 1)])
def test_printed_modes_differ_despite_a_large_offset(cli, offset, step):
    values = offset + step * np.repeat(np.arange(4), [8, 7, 6, 5])
    np.savetxt("t.csv", values, header="t", comments="")
    lines = cli("cluster", "t.csv", "-h", step / 4).out.splitlines()[-4:]
    printed = [float(line.split()[-1]) for line in lines]
    np.testing.assert_allclose(printed, np.unique(values), rtol=0, atol=step / 100)
