"""--spins, from files as people save them and from other runs."""

import gzip
import io
import json
import re
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from launching import pdes

import pdes_mpi
from pdes_mpi import InputError
from pdes_mpi.initial import filling, tables
from pdes_mpi.lattice.geometry import Lattice
from pdes_mpi.parallel.pieces import Part, Piece

SPINS = np.random.default_rng(1).choice([-1, 1], (6, 4))
FRAME = pd.DataFrame(SPINS)
NAMED = pd.DataFrame(SPINS, [f"y{n}" for n in range(6)], ["α", "b", "c d", "é"])
PLAIN = FRAME.to_csv(header=False, index=False)
BY_PLACE = FRAME.stack()
SHUFFLED = pd.Series(SPINS.ravel()).sample(frac=1, random_state=1)
OPTIONS = {"lattice": (6, 4), "pes": 3, "time": 0}


def savetxt(array, **settings):
    np.savetxt(file := io.StringIO(), array, **settings)
    return file.getvalue()


def savez(*arrays, **named):
    np.savez_compressed(file := io.BytesIO(), *arrays, **named)
    return file.getvalue()


def written(content):
    Path("start").write_bytes(content if isinstance(content, bytes) else content.encode())
    return "start"


FILES = {
    "numpy": savetxt(SPINS),
    "numpy with comments": savetxt(SPINS, fmt="%+3d", header="T = 2, 6 rows", footer="end"),
    "numpy with comma and blank": savetxt(SPINS, fmt="%.1f", delimiter=", "),
    "numpy, flat": savetxt(SPINS.ravel()),
    "numpy, zipped": gzip.compress(savetxt(SPINS).encode()),
    "npz": savez(SPINS),
    "npz with other things": savez(state=SPINS, temperature=2.0, notes=np.array({})),
    "npz by name": savez(before=-SPINS, spins=SPINS),
    "pandas": FRAME.to_csv(),
    "pandas with no index": FRAME.to_csv(index=False),
    "pandas with no header": FRAME.to_csv(header=False),
    "pandas with a named index": FRAME.to_csv(index_label="row"),
    "pandas with names": NAMED.to_csv(),
    "pandas with named rows": FRAME.set_axis(NAMED.index).to_csv(index_label="y"),
    "pandas with tabs": FRAME.to_csv(sep="\t"),
    "pandas, printed": FRAME.to_string(),
    "pandas, booleans": (FRAME > 0).to_csv(),
    "pandas, a series": pd.Series(SPINS.ravel()).to_csv(),
    "pandas, a series with ids from 1": pd.Series(SPINS.ravel(), range(1, 25)).to_csv(header=False),
    "pandas, rows joined": pd.concat(map(pd.Series, SPINS)).to_csv(),
    "pandas, sites by name": BY_PLACE.set_axis(map(str, BY_PLACE.index)).to_csv(),
    "a title that SPPARKS also has": "Run 3\nValues\n\n" + PLAIN,
    "R": NAMED.to_csv(sep=" ", quoting=2, index_label=False),
    "decimal commas": FRAME.astype(float).to_csv(sep=";", decimal=","),
    "decimal commas in quotes": FRAME.astype(float).to_csv(decimal=",", index=False),
    "decimal commas and blanks": savetxt(SPINS).replace(".", ","),
    "Excel, UTF-8": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "Excel, Unicode text": NAMED.to_csv(sep="\t").encode("utf-16"),
    "UTF-16 with no mark": PLAIN.encode("utf-16-be"),
    "a code page": NAMED.to_csv(sep=";").encode("cp1252", "replace"),
    "an old Mac": PLAIN.replace("\n", "\r"),
    "a title and margins": ",Run 3,,,,\n,,,,,\n" + re.sub("(?m)^(.+)$", r",\1,", PLAIN) + ",,,,,\n",
    "typeset minus signs": PLAIN.replace("-", "−"),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_file_gives_the_lattice_that_was_saved(kind, capsys):
    result = pdes_mpi.run(**OPTIONS, spins=written(FILES[kind]), quiet=True)
    np.testing.assert_array_equal(result.spins, [SPINS])
    assert not capsys.readouterr().err


def workbook():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    return file.getvalue()


REFUSED = {
    "4 row.s. of 6 number.s., but the lattice is 6x4": savetxt(SPINS.T),
    "7 row": PLAIN + "1,1,1,1\n",
    "6 row.s. of 3": FRAME.iloc[:, 1:].to_csv(),
    "line 7: it has 3 cells, but line 1 has 4": PLAIN + "1,1,1\n",
    "line 7: a cell is empty": PLAIN + "1,,1,1\n",
    "line 7: 'up' is not a number": PLAIN + "1,up,1,1\n",
    "line 7: '#N/A' is not": PLAIN + "#N/A,1,1,1\n",
    "line 1: 'l-?1' is not a number": "l" + PLAIN,
    "5 row.s. of 4 number.s. below line 1": NAMED[1:].to_csv(),
    r"holds 0.5 at site \(0, 0\)": savetxt(abs(SPINS) / 2),
    "both . and ,": "1.0;1,0\n",
    "no numbers": "# nothing\n\n",
    "'words' is not a number": "only\nwords\n",
    "not text": bytes(range(256)),
    "Save the table as CSV": workbook(),
    "holds a, b, and 2 of them": savez(a=SPINS, b=-SPINS),
    "is damaged": savez(SPINS)[:-30],
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_file_that_is_not_the_lattice_is_refused(message):
    with pytest.raises(InputError, match=message):
        pdes_mpi.run(**OPTIONS, spins=written(REFUSED[message]), out="run")
    assert not Path("run").exists()


X_FASTEST = BY_PLACE.sort_index(level=1)
IN_ANOTHER_ORDER = {
    "pandas": (SHUFFLED.to_csv(), "rows of start are out of order"),
    "no header": (SHUFFLED.to_csv(header=False), "out of order"),
    "decimal look-alikes": (SHUFFLED.abs().to_csv(header=False), "out of order"),
    "named ids": (SHUFFLED.to_csv(index_label="id", header=["spin"], sep=" "), "out of order"),
    "ids beside an index": (SHUFFLED.reset_index().to_csv(), "out of order"),
    "ids in words": (SHUFFLED.add_prefix("site-").to_csv(), "out of order"),
    "rows upside down": (FRAME[::-1].to_csv(), "rows of start are out of order"),
    "columns": (FRAME[[1, 0, 2, 3]].to_csv(), "columns of start are out of order"),
    "named columns": (FRAME[[1, 0, 2, 3]].add_prefix("c").to_csv(index=False), "out of order"),
    "x as the index": (X_FASTEST.droplevel(1).to_csv(), "out of order"),
    "places as labels": (X_FASTEST.set_axis(map(str, X_FASTEST.index)).to_csv(), "out of order"),
    "coordinates": (X_FASTEST.to_csv(header=False), "by their coordinates"),
    "named coordinates": ("x,y,z,spin\n" + PLAIN, "by their coordinates"),
    "a dump as CSV": ('"ITEM:","ATOMS","id","site"\n' + PLAIN, "a dump that another"),
    "VTK": ("# vtk DataFile Version 2.0\nDIMENSIONS 6 4 1\n" + savetxt(SPINS.T.ravel()), "VTK"),
}


@pytest.mark.parametrize("kind", IN_ANOTHER_ORDER)
def test_a_file_that_says_that_it_is_not_in_c_order_is_refused(kind):
    text, message = IN_ANOTHER_ORDER[kind]
    with pytest.raises(InputError, match=message):
        pdes_mpi.run(**OPTIONS, spins=written(text))


@pytest.mark.parametrize(
    ("text", "states", "warning"),
    [
        ("0\n1\n0\n0\n", [1, 0, 0], "first row of f is read as labels"),
        ("0,1,2\n2,2,0\n", [[0, 1, 2], [2, 2, 0]], "first row of f is read as states"),
        (savetxt(np.c_[5:-1:-1, 3:9]), np.c_[5:-1:-1, 3:9], "first column of f is read as states"),
        ("0,5\n1,5\n7,25\n", [0.5, 1.5, 7.25], "decimal commas"),
        ("999;1,000\n", [999, 1], "not as thousands"),
    ],
)
def test_a_reading_that_could_be_wrong_comes_with_a_warning(text, states, warning):
    array, (said,) = tables.read(text.encode(), "f", np.shape(states), 1)
    np.testing.assert_array_equal(array, [states])
    assert warning in said


@settings(max_examples=150)
@given(
    lattice=st.lists(st.integers(2, 5), min_size=1, max_size=3).map(tuple),
    trials=st.sampled_from([1, 7]),
    kind=st.sampled_from(["huge", "real", "few"]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", "|.", ",,"]),
    labels=st.fixed_dictionaries({"header": st.booleans(), "index": st.booleans()}),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
)
def test_whatever_pandas_writes_is_read_exactly(lattice, trials, kind, marks, labels, encoding):
    random, shape = np.random.default_rng(lattice), (trials, *lattice)
    states = {
        "huge": random.integers(-(2**62), 2**62, shape),
        "real": random.normal(size=shape) * 10.0 ** random.integers(-9, 9, shape),
        "few": random.integers(0, 3, shape),
    }[kind]
    frame = pd.DataFrame(states.reshape(-1, lattice[-1]))
    text = frame.to_csv(sep=marks[0], decimal=marks[1], **labels)
    array, _ = tables.read(text.encode(encoding), "f", lattice, trials)
    np.testing.assert_array_equal(array, states, strict=True)


def test_a_run_starts_from_the_last_state_of_another(capsys):
    first = pdes_mpi.run(**OPTIONS | {"time": 3}, trials=3, seed=1, out="first")
    assert len(np.unique(first.spins, axis=0)) == 3
    done = pdes(lattice="6x4", pes=3, time=0, trials=2, seed=1, spins="first", out="next", ranks=2)
    np.testing.assert_array_equal(pdes_mpi.load("next").spins, first.spins[:2])
    assert done.stderr.count("had the same seed") == 1

    again = pdes_mpi.run(**OPTIONS, trials=3, spins="first", out="first", overwrite=True)
    np.testing.assert_array_equal(again.spins, first.spins)
    with pytest.raises(InputError, match="Give --trials 3"):
        pdes_mpi.run(**OPTIONS, trials=4, spins="first")
    with pytest.raises(InputError, match="not the folder of a run"):
        pdes_mpi.run(**OPTIONS, spins="first/checkpoints")


def test_the_trials_of_a_chain_are_not_taken_for_rows():
    pdes_mpi.run(lattice=4, trials=6, time=0, out="chains")
    with pytest.raises(InputError, match="Give --lattice 4"):
        pdes_mpi.run(**OPTIONS, spins="chains")


@pytest.mark.parametrize(
    ("seed", "trials", "advice"),
    [(2, 1, "give --seed 1."), (1, 1, "keeps its frozen"), (1, 2, "further trials have other")],
)
def test_a_start_from_a_run_with_disorder_says_what_becomes_of_it(seed, trials, advice, capsys):
    class Dirty(pdes_mpi.Model):
        states = (-1, 1)

        def update(self, state, neighbours, draw, time, site_disorder):
            return state

    # An Ising run stands in for the first, so that nothing is compiled.
    summary = pdes_mpi.run(lattice=8, time=0, seed=1, out="dirty").summary
    Path("dirty/summary.json").write_text(json.dumps(summary | {"model": {"has_disorder": True}}))
    block = Piece([Part((0, 0), np.zeros((trials, 8), np.int8))], (trials, 8))
    filling.fill(block, SimpleNamespace(model=Dirty()), "dirty", Lattice((8,)), seed)
    said = capsys.readouterr().err
    assert advice in said
    assert "another --seed" not in said
