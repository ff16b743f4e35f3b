"""OpenDSS files are read as data, and give the circuit that the engine itself compiles."""

import gc
import os
import random
import re
import subprocess
import sys
import weakref
from itertools import takewhile
from pathlib import Path

import numpy as np
import pytest

from psimbo.errors import InputError
from psimbo.io.circuits import context, engine, limits, rules, script, syntax, vocabulary

pytest.importorskip("dss")

FEEDER = """\
Clear
New Circuit.small basekv=12.47 pu=1.0
New Linecode.lc nphases=3 r1=0.3 x1=0.6 r0=0.7 x0=1.9 units=km
New Transformer.reg phases=3 buses=[sourcebus r] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1
New RegControl.reg transformer=reg winding=2 vreg=123 band=1 ptratio=60
New Line.one bus1=r bus2=a linecode=lc length=2 units=km
New Line.two bus1=a bus2=b linecode=lc length=1 units=km
New Line.tie bus1=r bus2=b linecode=lc length=9 units=km
New Load.a bus1=a kv=12.47 kw=900 pf=0.9
New Load.b bus1=b.2 phases=1 kv=7.2 kw=300 pf=0.95
Set VoltageBases=[12.47]
CalcVoltageBases
"""
NEXT = FEEDER.count("\n") + 1


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(files):
    for name, content in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def voltages(dss):
    dss.Text.Command = "Solve tolerance=1e-12 maxiterations=200"
    circuit = dss.ActiveCircuit
    assert circuit.Solution.Converged
    return np.concatenate([circuit.AllBusVolts / 7200, circuit.AllBusVmagPu])


def load(master="master.dss"):
    before, cwd = contents(), os.getcwd()
    read = script.read(master)
    result = voltages(engine.start(read.commands, read.places))
    assert (contents(), os.getcwd()) == (before, cwd)
    return read, result


def compiled(text=None):
    if text is not None:
        write({"reference.dss": text})
    dss = context.new()
    dss.Text.Command = f'Compile "{os.path.abspath("reference.dss" if text else "master.dss")}"'
    return dss


def same(ours, dss):
    np.testing.assert_allclose(ours, voltages(dss), rtol=0, atol=1e-9)


def test_words_are_divided_as_the_engine_divides_them():
    dss, rng = context.new(), random.Random(0)
    for _ in range(3000):
        line = "".join(rng.choices("ab1  \t,==()[]{}\"'!/.", k=rng.randint(1, 12)))
        dss.Parser.CmdString = line
        theirs = [(dss.Parser.NextParam, dss.Parser.StrValue) for _ in range(13)]
        ours = [(name, syntax.unquote(value)) for name, value in syntax.split_pairs(line)]
        assert [*takewhile(lambda p: p[1], ours)] == [*takewhile(lambda p: p[1], theirs)], line


def test_abbreviations_mean_what_they_mean_to_the_engine():
    dss, words, rng = compiled(FEEDER), vocabulary.load(), random.Random(0)
    for element in ("Load.b", "Line.one", "RegControl.reg"):
        kind = element.partition(".")[0]
        names = words.properties[kind]
        for word in [name[:end] for name in names.names for end in range(1, len(name) + 1)]:
            if words.types[kind, names.full(word)] == "Double":
                value = rng.uniform(0.5, 0.9)
                dss.Text.Command = f"Edit {element} {word}={value}"
                dss.Text.Command = f"? {element}.{names.full(word)}"
                assert float(dss.Text.Result) == pytest.approx(value), (element, word)


def test_the_rules_name_only_what_the_engine_has():
    words = vocabulary.load()
    commands = {name.lower() for name in words.commands.names}
    assert {*rules.SKIPPED_COMMANDS, *rules.PLAIN_COMMANDS} <= commands
    assert set(rules.OPTIONS) <= {name.lower() for name in words.options.names}
    assert {*rules.SKIPPED_PROPERTIES, *rules.LIBRARIES} <= {name for _, name in words.types}


@pytest.mark.parametrize(
    "lines",
    [
        "n object=load.c 1 b.1 7.2 200, 0.8",
        "new load.c bus=b kv = 12.47 400 // positional after a name\n~ pf=.7\nm kw=5\nmo kvar=99",
        "Load.a.kW=(2 100 *) pf=0.8 ! arithmetic\nkvar=400\nb.kw={50}",
        "select load.a\n~ kw=50\nset object=load.b\nkw=20\nset class=line\none.length=5",
        "/* a block\nload.a.kw=1\n*/ load.a.kw=2\nload.b.kw=3",
        "batchedit load..* kw=70\nbatchedit LINE.^t(wo|ie)$ len=3\n~ length=4",
        "open line.tie term=2\nopen line.two 1 3\nclose line.tie 2",
        "disable load.*\nenable load.b\ndis line.tie\nedit load.nothing kw=1",
        "var @p=40 @bus=b @q=(@p 2 *)\nvar @p=60\nnew load.c 1 @bus.3 7.2 kw=@p kvar=@q",
        "var @v=12.47 @name=a\nedit transformer.reg kvs=[@v, 12.9]\nedit load.@name kw=9",
        "new load.c like=b bus1=a.1\n~ kw=10\nnew line.x like=two\n~ length=8",
        "new linecode.l2 like=lc\n~ r1=2\nline.one.linecode=lc",
        "edit load.a kw=[10] , kvar=500\nedit load.b kw=5 daily='' kw=700",
        "solve\nset controlmode=off\nset loadm=2.5",
        "set cont=off\nsolve\nsetkvbase bus=a kvln=7\nsetkvbase b 13",
        "new generator.g bus1=b kv=12.47 kw=900\nset genmult=0.5 year=3 %growth=10",
        'new "load.Ö 線" bus1=b kw=70 kv=12.47\nedit "load.Ö 線" kw=700',
        "new wiredata.w rac=0.3 gmrac=0.02 diam=0.7 runits=mi gmrunits=ft radunits=in\n"
        "new linegeometry.g nconds=2 nphases=1 reduce=y cond=1 wire=w x=0 h=9 units=m\n"
        "~ cond=2 wire=w x=0 h=8\nset earthmodel=carson\n"
        "new line.g bus1=b.1 bus2=c.1 geometry=g length=3 units=km\nnew load.c 1 c.1 7.2 500\n"
        "calcv",
        "set defaultbasefreq=50\n" + FEEDER + "new capacitor.c bus1=b cuf=9",
    ],
)
def test_a_script_gives_what_the_engine_compiles(lines):
    write({"master.dss": FEEDER + lines})
    ours = load()[1]
    same(ours, compiled())
    plain = voltages(compiled(FEEDER))
    assert ours.shape != plain.shape or not np.allclose(ours, plain, rtol=0, atol=1e-7)


def test_commands_are_spelled_out_with_their_places():
    write(
        {"master.dss": "n circuit.x 'source bus'\n\nred more", "more.dss": "n load.a 1 b\n~ pf=1"}
    )
    read = script.read("master.dss")
    assert read.commands == (
        "New Circuit.x Bus1='source bus'",
        "New Load.a Phases=1 Bus1=b",
        "Edit Load.a PF=1",
    )
    assert read.places == ("master.dss, line 1", "more.dss, line 1", "more.dss, line 2")
    assert (read.paths, read.notes) == (("master.dss", "more.dss"), ())


def test_what_the_engine_saves_is_read():
    dss = compiled(FEEDER + "new energymeter.m line.one\nnew monitor.m line.one\nsolve")
    dss.Text.Command = f'Save Circuit dir="{os.path.abspath("saved")}"'
    same(load("saved/Master.dss")[1], compiled("redirect saved/Master.dss"))


def test_output_and_studies_are_skipped_with_few_notes():
    extra = """
        export voltages "mine.txt"
        exp currents mine.txt
        sa circuit dir=out
        var @do=dump
        @do
        fileedit @lastexportfile
        set editor=touch recorder=yes tracecontrol=yes querylog=yes log=yes demand=yes datapath=new
        regcontrol.reg.debug=yes
        new loadshape.s npts=1e9 mult=(file=missing.csv) action=dblsave
        ~ csvfile=missing.csv
        load.a.yearly=s spectrum=missing
        new monitor.m line.one action=save
        new energymeter.m line.one action=zonedump
        buscoords missing.csv
        set mode=yearly number=100000000 controlmode=time
        solve
        solve mode=harmonic frequency=300
    """
    write({"master.dss": FEEDER + extra + "sh voltages\n" * 500, "mine.txt": "mine"})
    read, ours = load()
    same(ours, compiled(FEEDER))
    assert read.paths == ("master.dss",)
    assert "Solve" not in read.commands
    assert len(read.notes) == 4
    for name in ("Export", "Show", "DebugTrace", "LoadShape", "yearly", "'new'"):
        assert name in " ".join(read.notes)


@pytest.mark.parametrize(
    ("lines", "note"),
    [
        ("new load.a kw=5", "Defined twice.*Load.a"),
        ("edit load.typo kw=5", "Not defined.*Load.typo"),
        ("new load.c like=a\n~ kw=5", "Load.a, not Load.c"),
        ("edit load.a kw=5,, pf=1", f"empty value.*line {NEXT}"),
        ("set maxiter=1e9", "MaxIterations=1000"),
        ("new loadshape.s npts=1 mult=[5] useactual=yes\nload.a.daily=s", "the peak.*Load.a"),
        ("new loadshape.s npts=1 mult=[5] use=y\nload.a.daily=s kw=1", "own kW.*Load.a"),
        ("set normvmaxpu=1.1", "sets the limits.*NormVMaxpu"),
        ("new loadshape.s useactual=yes\nbatchedit loadshape..* use=no\nload.a.daily=s", "Left"),
    ],
)
def test_a_surprise_gets_a_note(lines, note):
    write({"master.dss": FEEDER + lines})
    assert re.search(note, load()[0].notes[-1])


def test_redirect_compile_and_cd_move_the_folder_as_the_engine_does():
    write(
        {
            "master.dss": FEEDER + "redirect a/go.dss\nredirect set.dss\ncompile a/go.dss\n"
            f"redirect last.dss\nset datapath=({os.path.abspath('b')})\nredirect set.dss",
            "a/go.dss": "redirect set.dss\nredirect ../set.dss",
            "a/set.dss": "load.a.kw=10",
            "a/last.dss": "load.a.pf=0.5",
            "set.dss": "load.b.kw=20",
            "b/set.dss": "line.one.length=7",
        }
    )
    read, ours = load()
    same(ours, compiled())
    names = ("master", "a/go", "a/set", "set", "a/last", "b/set")
    assert read.paths == tuple(f"{name}.dss" for name in names)
    assert script.read(os.path.abspath("master.dss")).paths == tuple(
        map(os.path.abspath, read.paths)
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_from_windows(encoding):
    files = {
        "Run.DSS": 'cd "D:\\gone"\nCompile (C:\\Users\\Me\\my feeder\\MASTER.dss)\n\x1ajunk',
        "My Feeder/Master.dss": FEEDER + "Redirect .\\TEILE\\..\\teile\\Größe ! 20 °C",
        "My Feeder/Teile/größe.dss": "New Load.Müller bus1=b kv=12.47 kw=50\n",
    }
    write({name: text.replace("\n", "\r\n").encode(encoding) for name, text in files.items()})
    read, ours = load("run.dss")
    same(ours, compiled(FEEDER + "New Load.x bus1=b kv=12.47 kw=50"))
    assert read.paths == tuple(files)
    assert "New Load.Müller Bus1=b kV=12.47 kW=50" in read.commands
    assert any("another machine" in note for note in read.notes)


def test_arrays_in_files_are_written_out():
    lines = """
        new xycurve.csv npts=2 csvfile=curve.csv
        new xycurve.dbl npts=2 dblfile=curve.dbl
        new xycurve.col npts=2 xarray=(sng=x.sng) yarray=[file=table.csv, col=2, header=yes]
        new pvsystem.csv bus1=a kv=12.47 pmpp=400 effcurve=csv
        new pvsystem.dbl bus1=b kv=12.47 pmpp=300 effcurve=dbl
        new pvsystem.col bus1=b kv=12.47 pmpp=200 effcurve=col
    """
    files = {
        "master.dss": FEEDER + lines,
        "curve.csv": "0.1, 0.5\n1, 0.9\n2, 0\n",
        "curve.dbl": np.array([0.1, 0.6, 1, 0.8], "<f8").tobytes(),
        "x.sng": np.array([0.1, 1], "<f4").tobytes(),
        "table.csv": "x,y\n9,0.3\n9,0.7\n",
    }
    write(files)
    read, ours = load()
    same(ours, compiled())
    assert read.paths == tuple(files)
    for name in files:
        os.remove(name)
    np.testing.assert_array_equal(voltages(engine.start(read.commands)), ours)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("DOScmd echo", "DOScmd starts programs"),
        ("do echo", "DOScmd starts programs"),
        ("newactor", "NewActor starts"),
        ("new generator.g userm=model.dll", "UserModel loads a library"),
        ("new generator.g D=1 model.dll", "UserModel loads a library"),
        ("new storage.s dynadll=model.dll", "DynaDLL loads a library"),
        ("allocateloads", "Allocateloads is not supported"),
        ("reduce", "Reduce is not supported"),
        ("batchedit load..* kw=1 where kw>2", "`where` is not supported"),
        ("nwe line.x", "'nwe' is not a known command"),
        ("new lien.x", "Did you mean 'Line'"),
        ("new line.x lenght=1", "Did you mean 'Length'"),
        ("new line.x like=one 5", "belongs to no property"),
        ("new line.x /* why */", "only at the start"),
        ("new", "names no element"),
        ("new load kw=1", "names no element"),
        ("new circuit.again", "second circuit"),
        ("open line.none", "Line.none is not defined"),
        ("load.a.kw=@p", "'@p' has no value"),
        ("new line.x phases=100000", "Give 1 to 32"),
        ("new line.x phases=(1000 100 *)", "plain number"),
        ("new transformer.x windings=1e6", "Give 2 to 6"),
        ("new xycurve.x npts=1e9", "Give 0 to 1,000"),
        ("new linegeometry.x cond=1", "NConds first"),
        ("new fuse.x line.one 0", "Give 1 to"),
        ("new line.x bus1=a" + ".1" * 99, "too many nodes"),
        ("batchedit load.(a+)+b kw=1", "too long"),
        ("batchedit load." + "a?" * 40 + " kw=1", "too long"),
        ("batchedit load.* kw=1", "is no pattern"),
        ("redirect C:\\none.dss", "is not found"),
        ("redirect master", "includes itself"),
        ("redirect link.dss", "includes itself"),
        ("redirect pipe", "folder, device or pipe"),
        ("redirect sub", "folder, device or pipe"),
        ("redirect twin.dss", "could be TWIN.dss or Twin.dss"),
        ("redirect huge.dss", "limit of 50,000,000 bytes"),
    ],
)
def test_refusals_name_the_place(line, message):
    write({"master.dss": FEEDER + "redirect in.dss", "in.dss": f"\n{line}", "sub/x": ""})
    write({"Twin.dss": "", "TWIN.dss": "", "huge.dss": ""})
    os.truncate("huge.dss", limits.MAX_BYTES)
    os.symlink("master.dss", "link.dss")
    os.mkfifo("pipe")
    with pytest.raises(InputError, match=rf"^in\.dss, line 2: .*{message}"):
        script.read("master.dss")


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "no such file"),
        ({"0.dss": "new linecode.a"}, "defines no circuit"),
        ({"0.dss": b"\xff\x00\x81" + b"\x81" * 99}, "not text"),
        ({"0.dss": "~ kw=1"}, "continues no element"),
        ({"0.dss": FEEDER + "solve\n" * 101}, "100 power flows"),
        ({"0.dss": FEEDER + "set allowdup=y\nnew load.a"}, "AllowDuplicates is not supported"),
        ({"0.dss": FEEDER + "var @a=(@a 1 +)\nload.a.kw=@a"}, "defined by itself"),
        ({"0.dss": "".join(f"new line.{i}\n" for i in range(20_001))}, "20,000 elements"),
        ({f"{i}.dss": f"redirect {i + 1}" for i in range(30)}, "20 deep"),
        ({f"{i}.dss": f"redirect {i + 1}\n" * 9 * (i < 12) for i in range(13)}, "included files"),
    ],
)
def test_whole_files_that_are_refused(files, message):
    write(files)
    with pytest.raises(InputError, match=message):
        script.read("0.dss")


def test_an_error_of_the_engine_names_the_place():
    write({"master.dss": FEEDER + "new line.x linecode=none_such"})
    with pytest.raises(InputError, match=rf"master\.dss, line {NEXT}: OpenDSS says: .*none_such"):
        load()


@pytest.mark.parametrize(
    "command",
    [
        "Export voltages mine.txt",
        "Redirect mine.txt",
        "Set Recorder=yes",
        "Set MaxIterations=1e9",
        "Solve mode=yearly",
        "New Generator.g UserM=model.dll",
        "New Generator.g DebugTrace=yes",
        "New LoadShape.s Action=dblsave",
        "New XYcurve.c XArray=(file=mine.txt)",
        "Enable =yes",
    ],
)
def test_edited_commands_are_not_run(command):
    with pytest.raises(InputError, match=r"^command 2: (?!OpenDSS)"):
        engine.start(["New Circuit.x", command])
    assert not contents()


def test_engines_are_independent_and_freed_at_once():
    first = engine.start(["Set DefaultBaseFrequency=50", "New Circuit.a"])
    second = engine.start(["New Circuit.b"])
    assert (first.ActiveCircuit.Solution.Frequency, second.ActiveCircuit.Name) == (50, "b")
    assert second.ActiveCircuit.Solution.Frequency == 60
    gc.disable()
    try:
        native, circuit = weakref.ref(first._api_util.ctx), first.ActiveCircuit
        del first
        assert circuit.Name == "a"
        del circuit
        assert native() is None
    finally:
        gc.enable()


def test_a_new_process_imports_the_engine_late_and_ignores_its_environment():
    code = """if True:
        import os, sys
        from psimbo.io.circuits import engine, script
        assert "dss" not in sys.modules
        folder = os.getcwd()
        dss = engine.start(["New Circuit.x"])
        assert not (dss.AllowDOScmd or dss.AllowEditor or dss.AllowChangeDir or dss.AllowForms)
        assert (os.getcwd(), dss.ActiveCircuit.Solution.Frequency) == (folder, 60)
    """
    settings = {"DSS_CAPI_ALLOW_DOSCMD": "1", "DSS_BASE_FREQUENCY": "50"}
    subprocess.run([sys.executable, "-c", code], env=os.environ | settings, check=True)
    assert not contents()
