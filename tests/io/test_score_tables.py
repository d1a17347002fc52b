from helpers import rows_of

from segshift.io._score_tables import write_scores

RECORDS = [
    {"algo": "=a|b_c", "setting": "x_y=1", "f_1": 0.12345678, "seconds": 0.00123456, "tied": True},
    {"algo": "[50% & $]", "setting": "\\~\n", "f_1": 1.0, "seconds": None, "tied": False},
]


def test_csv_keeps_the_digits_and_runs_no_formula(tmp_path):
    write_scores(tmp_path / "t.csv", [one | {"sweep": []} for one in RECORDS])
    assert [[*row.values()] for row in rows_of(tmp_path / "t.csv")] == [
        ["'=a|b_c", "x_y=1", "0.1234568", "0.00123456", "1"],
        ["[50% & $]", "\\~\n", "1", "", "0"],
    ]


def test_markdown(tmp_path):
    write_scores(tmp_path / "t.md", RECORDS)
    assert (tmp_path / "t.md").read_text().splitlines() == [
        "| algo | setting | f_1 | seconds | tied |",
        "| --- | --- | ---: | ---: | ---: |",
        r"| =a\|b_c | x_y=1 | 0.123 | 0.00123 | yes |",
        r"| \[50% \& \$\] | \\\~  | 1.000 |  |  |",
    ]


def test_latex(tmp_path):
    write_scores(tmp_path / "t.tex", RECORDS)
    assert (tmp_path / "t.tex").read_text().splitlines()[1:] == [
        r"\begin{tabular}{llrrr}",
        r"\hline",
        r"algo & setting & f\_1 & seconds & tied \\",
        r"\hline",
        r"=a\textbar{}b\_c & x\_y=1 & 0.123 & 0.00123 & yes \\",
        r"{[}50\% \& \$] & \textbackslash{}\textasciitilde{}  & 1.000 &  &  \\",
        r"\hline",
        r"\end{tabular}",
    ]
