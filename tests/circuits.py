"""A small OpenDSS circuit with one of most things, and the engine driven directly."""

import numpy as np
from dss import DSS

MASTER = """\
Clear
New Circuit.hamlet BasekV=12.47 pu=1.02 Bus1=src MVAsc3=200 MVAsc1=180
Redirect parts\\Lines.DSS
New Transformer.service Phases=3 Windings=2 XHL=4 Buses=[mid shop] Conns=[delta wye]
~ kVs=[12.47 0.48] kVAs=[300 300]
New Load.farm Bus1=tip.2 Phases=1 kV=7.2 kW=120 kvar=40 Model=2
New Load.gone Bus1=mid kV=12.47 kW=999 Enabled=no
New Load.mill Bus1=end Conn=delta kV=12.47 kW=400 kvar=150 Model=5
New Load.shop Bus1=shop.1 Phases=1 kV=0.277 kW=40 PF=0.9 Status=fixed
New PVSystem.barn Bus1=end.1 Phases=1 kV=7.2 Pmpp=800 kVA=1000 PF=0.9
New Generator.diesel Bus1=shop kV=0.48 kW=100
New Storage.cells Bus1=mid kV=12.47 kWRated=200 kWhRated=50 %Stored=60 %Reserve=10
~ %EffCharge=96 %EffDischarge=92
New XYCurve.curve NPts=2 XArray=[0.9 1.1] YArray=[1 -1]
New InvControl.own Mode=VoltVar VVC_Curve1=curve
Set LoadMult=0.8
Set VoltageBases=[12.47 0.48]
CalcVoltageBases
"""
LINES = """\
New LineCode.wire NPhases=3 R1=0.5 X1=0.45 R0=0.9 X0=1.5 Units=km NormAmps=150
New Line.head Bus1=src Bus2=mid LineCode=wire Length=4 Units=km
New Line.tail Bus1=mid Bus2=end LineCode=wire Length=3000 Units=m
New Line.spur Bus1=end.2 Bus2=tip.2 Phases=1 R1=0.8 X1=0.5 Length=2 Units=km NormAmps=80
New Line.tie Bus1=src Bus2=end LineCode=wire Length=9 Units=km Enabled=no
"""
REGULATOR = """\
Edit Line.tail Bus1=out
New Transformer.reg Phases=3 Windings=2 XHL=0.01 Buses=[mid out] kVs=[12.47 12.47] kVAs=[3e3 3e3]
New RegControl.reg Transformer=reg Winding=2 VReg=124 Band=1 PTRatio=60 Delay=15 TapDelay=3
New Capacitor.bank Bus1=end kV=12.47 kvar=150
New CapControl.bank Capacitor=bank Element=Line.tail Terminal=2 Type=Voltage PTRatio=60
~ OnSetting=115 OffSetting=127 Delay=5 DelayOff=5
CalcVoltageBases
"""
LOADS = {
    "farm": (96.0, 32.0),
    "mill": (320.0, 120.0),
    "shop": (40.0, 40.0 * np.tan(np.arccos(0.9))),
}
WIRING = (
    "Bus1=end.1 Phases=1 kV=7.2",
    "Bus1=shop kV=0.48",
    "Bus1=tip.2 Phases=1 kV=7.2",
    "Bus1=end.2.3 Phases=1 Conn=delta kV=12.47",
    "Bus1=mid kV=12.47",
)
ADDED = [["tip.b", 300], ["end.2.3", 200]]


def written(folder, more=""):
    """As Windows saves it."""
    (folder / "Parts").mkdir(parents=True, exist_ok=True)
    (folder / "Parts/lines.dss").write_text(LINES, newline="\r\n")
    (folder / "Master.dss").write_text(MASTER + more, newline="\r\n")
    return str(folder / "Master.dss")


class Direct:
    """The same circuit without psimbo. Its units are loads of constant, negative power."""

    def __init__(self, more=""):
        DSS.AllowChangeDir = False
        self.engine = DSS.NewContext()
        self.circuit = self.engine.ActiveCircuit
        self.run(MASTER.replace("Redirect parts\\Lines.DSS", LINES) + more)
        for kind in ("PVSystem", "Generator", "Storage", "InvControl"):
            self.run(f"Disable {kind}.*")
        for index, wiring in enumerate(WIRING):
            self.run(f"New Load.u{index} {wiring} kW=0 kvar=0 VMinpu=0.6 VMaxpu=2")
        self.run("Set LoadMult=1 Tolerance=1e-11 MaxIterations=200 MaxControlIter=100")

    def run(self, text):
        for line in text.splitlines():
            self.engine.Text.Command = line

    def give(self, x, load):
        for name, (active, reactive) in LOADS.items():
            self.run(f"Edit Load.{name} kW={load * active} kvar={load * reactive}")
        for index, (active, reactive) in enumerate(np.reshape(x, (2, -1)).T):
            self.run(f"Edit Load.u{index} kW={-active} kvar={-reactive}")

    def voltages(self, names):
        found = dict(zip(self.circuit.AllNodeNames, self.circuit.AllBusVmagPu, strict=True))
        return np.array([found[name] for name in names])

    def solved(self, x, load, names):
        self.give(x, load)
        self.run("Solve")
        return self.voltages(names)

    def amperes(self, element):
        self.circuit.SetActiveElement(element)
        return self.circuit.ActiveCktElement.CurrentsMagAng[::2]
