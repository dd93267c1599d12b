"""What the corrections cost: the raw chr22 scan, and rank_cover on tied groups."""

from functools import partial

from timing import DUCKFDR, geuvadis, race, run

import duckfdr

con = duckfdr.connect()
con.execute("SET enable_progress_bar = false")
SCAN = "SELECT sum(z) FROM qtl_scan('{}', '{}', covariates := '{}', robust := {{}})".format(*geuvadis())
ROWS = "SELECT range // 300 AS k, random() AS y, random() AS x, (random() < 0.3)::INT + (random() < 0.3)::INT AS g"
TESTS = f"SELECT sum(p) FROM (SELECT rank_cover({{}}, y).pvalue AS p FROM ({ROWS} FROM range(3_000_000)) GROUP BY k)"
WAYS = {"in a new process": partial(run, DUCKFDR), "again in one": lambda sql: con.execute(sql).fetchall()}

for name, sql, choices in (("chr22, robust and not", SCAN, (True, False)), ("Tied and untied", TESTS, "gx")):
    for way, job in WAYS.items():
        slow, fast = race(*(partial(job, sql.format(choice)) for choice in choices), rounds=3)
        print(f"{name}, {way}: {slow:.2f} s and {fast:.2f} s, {slow / fast:.2f} times as long", flush=True)
