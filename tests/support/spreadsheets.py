"""Random experiments, laid out and cluttered as people do it. Each says what must be read."""

import csv
import io
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
from scipy import stats

import rankrl
from rankrl._analysis import Analysis

LABELS = {
    "cp1252": ["Control", "Añejo", "Crème", "Dry mix", "Wet"],
    "cp1251": ["Контроль", "Заря", "Луч", "Волна", "Север"],
    "gbk": ["对照", "高氮", "低氮", "有机肥", "复合肥"],
    "cp932": ["たいしょう", "肥料あり", "堆肥", "こしひかり", "無処理"],
    "cp949": ["대조군", "처리군", "비료", "퇴비", "무처리"],
    "utf-8": ["A", "B", "C", "D", "E"],
    "utf-16": ["0 ppm", "20 ppm", "40 ppm", "80 ppm", "160 ppm"],
    "utf-8-sig": ["alder", "birch", "cedar", "fir", "oak"],
}
SUMMARIES = {
    "Mean": np.mean, "SD": partial(np.std, ddof=1), "sterr": stats.sem,
    "Total": np.sum, "Median": np.median, "Keskiarvo": np.mean, "": np.mean,
}  # fmt: skip


class Sheet:
    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.encoding = self.pick(list(LABELS))
        self.labels = LABELS[self.encoding][: random.integers(2, 6)]
        self.n, scale = int(random.integers(3, 9)), self.pick([1, 10, 1000])
        self.digits = self.pick({1: [2, 4], 10: [1, 2], 1000: [0, 1]}[scale])
        means = scale * (5 + random.normal(0, self.pick([0.2, 1]), (len(self.labels), 1)))
        self.values = (means + random.normal(0, scale / 2, (len(self.labels), self.n))).round(
            self.digits
        )
        self.used = []  # The layout and each kind of clutter
        self.layout = self.pick([self.long, self.wide, self.grouped, self.replicates, self.turned])
        self.rows, self.options = self.layout()
        self.used.insert(0, self.layout.__name__)
        self.expected = dict(zip(self.labels, np.sort(self.values).tolist(), strict=True))
        if self.maybe("title"):
            title = self.pick(["Trial of 2024", '"Dry" means no water', "Table 1: yields"])
            self.rows = [[title], *[[]] * int(random.integers(2)), *self.rows]
        if self.maybe("footnote"):
            self.rows += [[], ["Note: weighed when dry"]]

    def pick(self, choices):
        return choices[self.random.integers(len(choices))]

    def maybe(self, name, chance=0.2):
        if found := self.random.random() < chance:
            self.used.append(name)
        return found

    def summaries(self):
        words = [self.pick(list(SUMMARIES)) for _ in range(self.random.integers(1, 3))]
        return [
            (x, [round(float(SUMMARIES[x](row)), self.digits + 1) for row in self.values])
            for x in words
        ]

    def long(self):
        units = [
            (label, x) for label, row in zip(self.labels, self.values, strict=True) for x in row
        ]
        options = {"treatment": "trt"}
        if self.maybe("sample names"):
            units = [(f"{label}-{i % self.n + 1}", x) for i, (label, x) in enumerate(units)]
            options["extract"] = r"(.+)-\d+$"
        if self.maybe("shuffled", 0.5):
            units = [units[i] for i in self.random.permutation(len(units))]
        if self.maybe("odd spaces"):
            units[0] = units[0][0].replace(" ", "  "), units[0][1]
        header, body = [["plot", "trt", "y"]], [[i + 1, *unit] for i, unit in enumerate(units)]
        if self.maybe("units row"):
            header = self.pick(
                [[*header, ["", "", "kg/ha"]], [["", "", "y"], ["plot", "trt", "(g)"]]]
            )
        if self.maybe("an empty unit"):
            body.insert(2, [99, units[1][0], ""])
        if self.maybe("summary block") and "extract" not in options:
            for word, numbers in self.summaries():
                body += [[]] * int(word in ("", "Keskiarvo") or self.random.integers(2))
                body += [
                    [word * (not k), *x]
                    for k, x in enumerate(zip(self.labels, numbers, strict=True))
                ]
        elif self.maybe("row names"):
            first = [] if len(header) == 1 and self.maybe("R", 0.5) else [""]
            header, body = [first + x for x in header], [[i + 1, *x] for i, x in enumerate(body)]
        elif self.maybe("an unnamed derived column", 0.1):
            header, body = (
                [[*x, ""] for x in header],
                [[*x, x[2] and round(x[2] / 7, 2)] for x in body],
            )
        return header + body, options

    def footers(self, width=1):
        found = [
            [word, *(y for x in numbers for y in [x, *[""] * (width - 1)])]
            for word, numbers in self.summaries()
        ]
        ranks = pd.DataFrame(-self.values).rank()
        if width == 1 and self.maybe("ranks", 0.5):
            word = self.pick(["Avg. rank", "Wins", "Rang moyen"])
            found = [
                [
                    word,
                    *((ranks == 1).sum(axis=1) if word == "Wins" else ranks.mean(axis=1).round(2)),
                ]
            ]
        return [[]] * int(self.random.integers(2)) + found

    def wide(self):
        header, body, options = (
            [["", *self.labels]],
            [["", *x] for x in self.values.T],
            {"wide": True},
        )
        if self.maybe("units row"):
            header.append(["", *["mg/L"] * len(self.labels)])
        elif self.maybe("two-row header") and len(self.labels) == 4:
            header = [["", "Shade", "", "Sun", ""], ["", *self.labels[:2] * 2]]
            self.labels = [f"{a} / {b}" for a in ("Shade", "Sun") for b in self.labels[:2]]
        elif self.maybe("no header", 0.05):
            header = []
        if self.maybe("starred first row", 0.05):
            body[0] = ["", *(f"{x}*" for x in body[0][1:])]
        footers = self.footers() if self.maybe("footers") else []
        if not header or not self.maybe("row labels", 0.5):
            return [row[1:] for row in header + body + footers], options
        name, cells = self.pick([
            ("task", [f"t{i}" for i in range(self.n)]),
            ("", [f"t{i}" for i in range(self.n)]),
            ("", range(self.n)),
            ("Pressure", range(20, 200, 20)),
            ("Rows", self.random.integers(100_000, 900_000, self.n)),
            ("Sick", [1, "", 1, "", "", 1, "", 1]),
        ])  # fmt: skip
        for row, cell in zip([header[0], *body], [name, *cells], strict=False):
            row[0] = cell
        if not self.maybe("not told of them", 0.3):
            options |= {"block" if "" not in cells else "drop_columns": name or "$A"}
        return header + body + footers, options

    def grouped(self):
        width = self.n if self.n % 2 else 2
        header = [["Week", *(x for label in self.labels for x in [label, *[""] * (width - 1)])]]
        if self.maybe("sub-headings"):
            form = self.pick(["Rep{}", "{}"])
            header.append(["", *(form.format(i + 1) for _ in self.labels for i in range(width))])
        parts = self.values.reshape(len(self.labels), -1, width).transpose(1, 0, 2)
        body = [[2 * i + 2, *part.ravel()] for i, part in enumerate(parts)]
        if self.maybe("spacer row"):
            body.insert(0, ["after sowing", *[""] * parts[0].size])
        told = self.pick([{"treatment": self.labels}, {"drop_columns": "Week"}, {"block": "Week"}])
        return header + body, {"wide": True, **told}

    def replicates(self):
        names, options = [f"Rep{i + 1}" for i in range(self.n)], {"treatment": "trt"}
        body = [[label, *row] for label, row in zip(self.labels, self.values, strict=True)]
        header = self.pick([[["trt", *names]], [["trt", "y", *[""] * (self.n - 1)]]])
        if header[0][1] == "Rep1":
            options["replicates"] = f"Rep1:{names[-1]}"
        elif self.maybe("sub-headings", 0.5):
            header.append(["", *names])
        if self.maybe("row means"):
            name = "" if len(header) == 1 and header[0][1] == "y" else "Mean"
            header = [[*row, name * (i == 0)] for i, row in enumerate(header)]
            body = [[*row, round(float(np.mean(row[1:])), self.digits + 1)] for row in body]
        return header + body, options

    def turned(self):
        rows = [["trt", *np.repeat(self.labels, self.n)], ["y", *self.values.ravel()]]
        if self.maybe("sample row"):
            rows.insert(0, ["sample", *range(1, self.values.size + 1)])
        return rows, {"treatment": "trt"}

    def save(self, folder):
        rows = [[x.item() if isinstance(x, np.generic) else x for x in row] for row in self.rows]
        if "R" not in self.used and self.maybe("workbook"):
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append([None if x == "" else x for x in row])
            book.save(folder / "a.xlsx")
            return folder / "a.xlsx"
        separator, text = self.pick(",;\t"), io.StringIO()
        point = "," if separator == ";" else "."
        for row in rows:
            cells = [f"{x:.10g}".replace(".", point) if isinstance(x, float) else x for x in row]
            if len(row) == 1:
                text.write(f"{row[0]}\n")
            else:
                csv.writer(text, delimiter=separator).writerow(cells)
        (folder / "a.csv").write_bytes(text.getvalue().encode(self.encoding))
        return folder / "a.csv"


def outcome(seed, folder):
    """ "exact", "refused" or "misread", with the sheet and what was said or read."""
    sheet = Sheet(seed)
    try:
        units, _ = Analysis(sheet.save(folder), {"y": "max"}, **sheet.options).read()
    except rankrl.RankrlError as error:
        return "refused", sheet, str(error)
    found = {k: sorted(x.dropna()) for k, x in units.frame()["y"].groupby(level=0)}
    exact = found == sheet.expected and units.measured_sizes.sum() == sheet.values.size
    return "exact" if exact else "misread", sheet, found
