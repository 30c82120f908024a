"""Made-up numbers in the layouts that makers of instruments use, written from memory of them.

In a layout, `→` is a tab. A line with `{…}` is written once for each of the eight readings: `t`
is 0, 30, 60…, `i` counts from 0, `n` from 1, and `a`, `b` and `c` are three curves. A field that
starts with `*` is the whole series instead, parted by the character that follows.
"""

import re
from dataclasses import dataclass, field

import numpy as np

T = [30 * step for step in range(8)]
A = [2.1, 1.5843, 1.2016, 0.9165, 0.7035, 0.5445, 0.4269, 0.3411]
B = [0.11, 0.52, 0.83, 1.04, 1.25, 1.36, 1.47, 1.48]
C = [5.5, 4.25, 6.75, 3.5, 7.25, 2.75, 8.5, 1.25]
_SERIES = {
    "t": T,
    "i": range(8),
    "n": range(1, 9),
    "a": A,
    "b": B,
    "c": C,
    "ms": [f"{t // 60}:{t % 60:02}" for t in T],
    "hms": [f"0:{t // 60:02}:{t % 60:02}" for t in T],
    "words": [f"{t // 60} min {t % 60} s" if t % 60 else f"{t // 60} min" for t in T],
}


@dataclass(frozen=True)
class Export:
    layout: str
    columns: dict
    """Some of the columns that it must give. Durations are in seconds."""
    options: dict = field(default_factory=dict)
    """The option that a refusal must ask for, if the file is ambiguous."""
    decimal: str = "."

    def text(self):
        lines = []
        for line in self.layout.removeprefix("\n").replace("→", "\t").split("\n"):
            line = re.sub(r"\{\*(.)(\w+)\}", lambda m: m[1].join(self._spelt(m[2])), line)
            names = re.findall(r"\{(\w+)\}", line)
            rows = zip(*map(self._spelt, names), strict=True)
            lines += [line.format(**dict(zip(names, row, strict=True))) for row in rows] or [line]
        return "\n".join(lines)

    def _spelt(self, name):
        return [str(value).replace(".", self.decimal) for value in _SERIES[name]]


def _grids(layout, gap="\t"):
    """A plate of three rows and three columns for each reading, with curve a in well B2."""
    rows = (
        [f"{b}", f"{c}", "0.5", "0.25", f"{a}", "0.75"] for a, b, c in zip(A, B, C, strict=True)
    )
    return "".join(
        layout.format(
            **{name: series[step] for name, series in _SERIES.items()},
            top=gap.join(cells[:3]),
            middle=gap.join(cells[3:]),
            bottom=gap.join(cells[2::-1]),
        )
        for step, cells in enumerate(rows)
    )


def _from(start, step):
    return (start + step * np.arange(8)).tolist()


EXPORTS = {
    "plate reader, two wavelengths": Export(
        """
Software Version→3.11.19
Date→3/14/2024
Time→10:15:02 AM
Procedure Details
Start Kinetic→Runtime 0:03:30 (HH:MM:SS), Interval 0:00:30, 8 Reads
    Read→Absorbance Endpoint
→Wavelengths:  600, 450

600

Time→T° 600→A1→A2
{hms}→30.0→{a}→{b}

450

Time→T° 450→A1→A2
{hms}→30.0→{c}→{b}
""",
        {"Time": T, "A1": C},
        {"table": 2},
    ),
    "plate reader, layout above and results below": Export(
        """
Layout
→1→2→3
A→BLK→SPL1→SPL2→Well ID
B→BLK→SPL3→SPL4→Well ID

Read 1:600

Time→T° Read 1:600→A1→A2→A3
{hms}→37.0→{a}→{b}→OVRFLW
0:00:00→→→→
0:00:00→→→→

Results
Well→Max V→R-Squared→t at Max V
A1→-12.5→0.99→0:01:00
A2→8.1→0.98→0:00:30
A3→?????→?????→?????
""",
        {"Time": T, "A1": A, "A3": [np.nan] * 8},
    ),
    "plate reader, across under a heading": Export(
        """
User: USER,Path: C:\\Data,Test run no.: 41
Test name: growth,Date: 14/03/2024,Time: 10:15:02

Absorbance

Well,Content,Raw Data (600),Raw Data (600),Raw Data (600),,,,,
,Time [s],{*,t}
A01,Sample X1,{*,a}
A02,Sample X2,{*,b}
B01,Blank B,{*,c}
""",
        {"Time [s]": T, "A01": A, "B01": C},
    ),
    "plate reader, two labels across": Export(
        """
Mode,,,,Absorbance
Wavelength,,,,600,nm
Number of Flashes,,,,25
Start Time:,14.03.2024 10:15:02

OD600
Cycle Nr.,{*,n}
Time [s],{*,t}
A1,{*,a}
A2,{*,b}

GFP
Cycle Nr.,{*,n}
Time [s],{*,t}
A1,{*,c}
A2,{*,b}

End Time:,14.03.2024 10:19:02
""",
        {"Time [s]": T, "A1": C},
        {"table": 2},
    ),
    "plate reader, a titled grid for each cycle": Export(
        "Test name: kinetics\n\n"
        + _grids("Cycle {n} ({words})\n\n,1,2,3\nA,{top}\nB,{middle}\nC,{bottom}\n\n", ","),
        {"Time": T, "B2": A, "A1": B},
    ),
    "plate reader, grids under settings": Export(
        _grids(
            "Cycle Nr.:→{n}\nTime [s]:→{t}\nTemp. [°C]:→30.1\n<>→1→2→3\n"
            "A→{top}\nB→{middle}\nC→{bottom}\n\n"
        ),
        {"Time [s]": T, "B2": A, "C3": B},
    ),
    "plate reader, grids with unread rows": Export(
        "##BLOCKS= 1\nPlate:→P1→1.3→PlateFormat→Kinetic→Absorbance→Raw→FALSE→8→210→30\n"
        "Time(hh:mm:ss)→Temperature(°C)→1→2→3→\n"
        + _grids("{ms}→25.00→→→→\n→→{middle}→\n→→→→→\n→→{top}→\n\n")
        + "~End\nOriginal Filename: demo; Date Last Saved: 3/14/2024\n",
        {"Time(hh:mm:ss)": T, "B2": A, "D1": B},
    ),
    "plate reader, columns in minutes and seconds": Export(
        """
##BLOCKS= 1
Plate:→P1→1.3→TimeFormat→Kinetic→Absorbance→Raw→FALSE→8→210→30→→→→→→1→405
Time→Temperature(°C)→A1→A2→A3→
{ms}→25.00→{a}→{b}→#Sat→

~End
""",
        {"Time": T, "A1": A},
    ),
    "plate reader, two plates read once": Export(
        """
Plate 1
Time: 10:15:02
,1,2,3
A,0.1,0.2,0.3
B,0.4,0.5,0.6
C,0.7,0.8,0.9

Plate 2
Time: 10:17:40
,1,2,3
A,1.1,1.2,1.3
B,1.4,1.5,1.6
C,1.7,1.8,1.9
""",
        {"2": [1.2, 1.5, 1.8]},
        {"table": 2},
    ),
    "plate reader, units across": Export(
        "Well;" + ";".join(f"{t}s" for t in T) + "\nA1;{*;a}\nA2;{*;b}\nA3;{*;c}\n",
        {"x": T, "A1": A},
        decimal=",",
    ),
    "spectrometer, settings above and below": Export(
        """
TITLE,sample 4
DATA TYPE,ULTRAVIOLET SPECTRUM
DATE,24/03/14
TIME,10:15:02
XUNITS,NANOMETERS
YUNITS,ABSORBANCE
DELTAX,30
FIRSTX,0
NPOINTS,8
XYDATA
{t},{a}

##### Extended Information
[Comments]
Sample name,four
[Measurement Information]
Data interval,30 nm
Accumulations,3
Scan speed,200 nm/min
""",
        {"x": T, "y": A},
    ),
    "spectrometer, between two marker lines": Export(
        """
Data from sample_4.txt Node

Date: Thu Mar 14 10:15:02 CET 2024
Integration Time (sec): 1,000000E-1
Scans to average: 10
Number of Pixels in Spectrum: 8
>>>>>Begin Spectral Data<<<<<
{t}→{a}
>>>>>End Spectral Data<<<<<
""",
        {"x": T, "y": A},
        decimal=",",
    ),
    "spectrometer, pairs of columns and a log": Export(
        """
Baseline,,sample1,,
Wavelength (nm),Abs,Wavelength (nm),Abs,
{t},{a},{t},{b},

Baseline,
Collection Time: 3/14/2024 10:15:02 AM
Start (nm)                        210.0
Stop (nm)                         0.0
UV-Vis Scan Rate (nm/min)         600.000
Method Log     :
<Current Wavelength>, 210.0
""",
        {"Wavelength (nm)_1": T, "Abs_2": B},
    ),
    "spectrometer, a block for each sample": Export(
        """
Sample 1
3/14/2024 10:15 AM
Wavelength (nm)→10mm Absorbance
{t}→{a}


Sample 2
3/14/2024 10:17 AM
Wavelength (nm)→10mm Absorbance
{t}→{b}
""",
        {"Wavelength (nm)": T, "10mm Absorbance": A},
        {"table": 1},
    ),
    "fluorimeter, settings as wide as the table": Export(
        """
Labels,Em1,Em2,
Type,Emission Scan,Emission Scan,
Comment,,,
Start,0.00,0.00,
Stop,210.00,210.00,
Step,30.00,30.00,
Fixed/Offset,280.00,295.00,
Xaxis,Wavelength,Wavelength,
Repeats,1,1,
Dwell Time,0.10,0.10,
Temp,25.00,25.00,

{t},{a},{b},
""",
        {"column_1": T, "column_3": B},
    ),
    "spectrometer, lone numbers above": Export(
        """
PE UV       SUBTECH     SPECTRUM    ASCII       PEDS        4.00
   -1
sample4.sp
14/03/24
10:15:02.00
210.000000
1
0
0
#HDR
-1
-1
#GR
nm
A
1.0
0.0
210.000000
30.000000
8
8
#DATA
{t}→{a}
""",
        {"x": T, "y": A},
    ),
    "X-ray spectrum, one column and a channel width": Export(
        """
#FORMAT      : EMSA/MAS Spectral Data File
#NPOINTS     : 8.
#XUNITS      : eV
#DATATYPE    : Y
#XPERCHAN    : 10.
#OFFSET      : -20.
#SPECTRUM    : Spectral Data Starts Here
{a},
#ENDOFDATA   :
""",
        {"x": _from(-20, 10), "y": A},
    ),
    "diffractometer, sections": Export(
        """
[Measurement conditions]
Sample identification,quartz
K-Alpha1 wavelength,1.5405980
Generator voltage,45
Scan range,0.0,210.0
Scan step size,30
No. of points,8
[Scan points]
Angle, TimePerStep, Intensity, ESD
{t}, 10.160, {a}, {b}
""",
        {"Angle": T, "Intensity": A},
    ),
    "absorption spectrum, numbered names": Export(
        """
# XDI/1.0
# Column.1: energy eV
# Column.2: i0
# Column.3: itrans
# Element.symbol: Cu
# ///
#----
  {t}  {a}  {b}
""",
        {"energy eV": T, "itrans": B},
    ),
    "oscilloscope, a counter for x": Export(
        """
X,CH1,Start,Increment,
Sequence,Volt,-6.000000e-03,1.000000e-05
{i},{a},
""",
        {"X": _from(-6e-3, 1e-5), "CH1": A},
    ),
    "oscilloscope, the step in the header": Export(
        """
CH1(V),CH2(V),t0 = -5.0e-03, tInc = 2.0e-06,
{a},{b},,
""",
        {"x": _from(-5e-3, 2e-6), "CH2(V)": B},
    ),
    "oscilloscope, settings beside the trace": Export(
        "".join(
            f"{setting},,  {t},  {a},\n"
            for setting, t, a in zip(
                [
                    *("Record Length,8.0e+00", "Sample Interval,3.0e+01", "Trigger Point,4", ","),
                    *("Source,CH1", "Vertical Units,V", ",", ","),
                ],
                T,
                A,
                strict=True,
            )
        ),
        {"x": T, "y": A},
    ),
    "oscilloscope, channels named by numbers": Export(
        """
x-axis,1,2
second,Volt,Volt
{t},{a},{b}
""",
        {"x-axis": T, "2": B},
    ),
    "oscilloscope, a table of segments above": Export(
        """
SCOPE,40123,Waveform
Segments,1,SegmentSize,8
Segment,TrigTime,TimeSinceSegment1
#1,14-Mar-2024 10:15:02,0
Time,Ampl
{t},{a}
""",
        {"Time": T, "Ampl": A},
    ),
    "oscilloscope, one column and a period": Export(
        """
Memory Length,8,
Trigger Level,0.5,
Source,CH1,
Vertical Scale,2.0,
Horizontal Scale,1.0e-03,
Sampling Period,4.0e-06,
Firmware,V1.14,
Waveform Data,
{a},
""",
        {"x": _from(0, 4e-6), "Waveform Data": A},
    ),
    "measurement file with no x column": Export(
        """
LabVIEW Measurement→
Writer_Version→2
Separator→Tab
Decimal_Separator→,
X_Columns→No
***End_of_Header***→
→
Channels→2→→
Samples→8→8→
Date→2024/03/14→2024/03/14→
Time→10:15:02,5→10:15:02,5→
X_Dimension→Time→Time→
X0→0,0000000000000000E+0→0,0000000000000000E+0→
Delta_X→0,001000→0,001000→
***End_of_Header***→→→
X_Value→Voltage→Current→Comment
→{a}→{b}
""",
        {"X_Value": _from(0, 1e-3), "Current": B},
        decimal=",",
    ),
    "waveform with a date for its start": Export(
        """
waveform→[0]
t0→3/14/2024  10:15:02.123
delta t→0.000100

Y[0]
{a}
""",
        {"x": _from(0, 1e-4), "Y[0]": A},
    ),
    "potentiostat, settings in aligned columns": Export(
        """
EC-Lab ASCII FILE
Nb header lines : 12

Potentio Electrochemical Impedance Spectroscopy

Electrode surface area : 0,001 cm²
E (V)               0,0000              0,1000
fi                  200,000             200,000
ff                  100,000             100,000
Nd                  6                   6

freq/Hz→Re(Z)/Ohm→-Im(Z)/Ohm→
{t}→{a}→{b}
""",
        {"freq/Hz": T, "-Im(Z)/Ohm": B},
        decimal=",",
    ),
    "potentiostat, a table for each cycle": Export(
        """
EXPLAIN
SCANRATE→QUANT→1.0E+002→Scan Rate (mV/s)
CURVE1→TABLE
→Pt→T→Vf→Im→Over
→#→s→V vs. Ref.→A→bits
→{i}→{t}→{a}→{b}→...........
CURVE2→TABLE
→Pt→T→Vf→Im→Over
→#→s→V vs. Ref.→A→bits
→{i}→{t}→{c}→{b}→...........
""",
        {"T": T, "Vf": C},
        {"table": 2},
    ),
    "potentiostat, results above the trace": Export(
        """
Mar. 14, 2024   10:15:02
Cyclic Voltammetry
Init E (V) = 0
Scan Rate (V/s) = 0.1
Sample Interval (V) = 30

Results:

Segment 1:
Ep = 0.262V
ip = -1.2e-5A

Potential/V, Current/A

{t}, {a}
""",
        {"Potential/V": T, "Current/A": A},
    ),
    "chromatograph, peaks and a trace": Export(
        """
[Header]
Application Name→LabSolutions
[Peak Table(Detector A)]
# of Peaks→3
Peak#→R.Time→Area→Height→Name
1→1.25→1200→340→
2→2.51→5400→910→caffeine
3→3.02→800→120→

[LC Chromatogram(Detector A)]
Interval(msec)→500
# of Points→8
Start Time(min)→0.000
R.Time (min)→Intensity
{t}→{a}
""",
        {"R.Time (min)": T, "Intensity": A},
        {"table": 2},
    ),
    "chromatograph, quoted settings in two rows": Export(
        """
"SampleName"→"Channel"→"Injection Volume"
"std 4"→"254nm"→"10.00"
{t}→{a}
""",
        {"x": T, "y": A},
    ),
    "chromatograph, three rows of names": Export(
        """
Chrom.1→→Chrom.1→
UV 1_280→→Cond→
ml→mAU→ml→mS/cm
{t}→{a}→{t}→{b}
""",
        {0: T, 1: A, 3: B},
    ),
    "logger, names over units and processing": Export(
        """
"TOA5","Station","CR1000","1234","CR1000.Std.32","CPU:met.CR1","4321","Table1"
"TIMESTAMP","RECORD","BattV_Min","AirTC_Avg"
"TS","RN","Volts","Deg C"
"","","Min","Avg"
"2024-03-14 10:0{i}:00",{i},{a},{b}
""",
        {"RECORD": _from(0, 1), "AirTC_Avg": B},
    ),
    "logger, events in the last rows": Export(
        """
"Plot Title: 2045"
"#","Date Time, GMT+01:00","Temp, °C","Coupler Attached","End Of File"
{n},03/14/24 10:0{i}:00 AM,{a},,
9,03/14/24 10:09:12 AM,,Logged,
10,03/14/24 10:09:30 AM,,,Logged
""",
        {"Temp, °C": [*A, np.nan, np.nan]},
    ),
    "logger, a table of channels above": Export(
        """
Model,GL240
Sampling interval,30s
AMP settings
CH,Signal name,Input,Range,Filter,Span,,Unit
CH1,"CH 1",TEMP,TC_K,Off,100.0,0.0,degC
CH2,"CH 2",TEMP,TC_K,Off,100.0,0.0,degC
Data
Number,Date&Time,ms,CH1,CH2
NO.,Time,ms,degC,degC
{n},2024/03/14 10:0{i}:00,0,+{a},BURNOUT
""",
        {3: A, 4: [np.nan] * 8},
    ),
    "multimeter, units and overloads": Export(
        "Time,Reading\n{t} s,{a} VDC\n240 s,OVLD\n270 s,+9.90000000E+37 VDC\n",
        {"Time": [*T, 240, 270], "Reading": [*A, np.nan, np.nan]},
    ),
    "qPCR, sections": Export(
        """
* Block Type = 96-Well Block (0.2mL)
* Experiment Run End Time = 2024-03-14 10:15:02 AM CET

[Amplification Data]
Well→Cycle→Target Name→Rn→Delta Rn
1→{n}→GAPDH→{a}→{b}

[Melt Curve Raw Data]
Well→Well Position→Reading→Temperature→Fluorescence
1→A1→{n}→{t}→{c}
""",
        {"Cycle": _from(1, 1), "Delta Rn": B},
        {"table": 1},
    ),
    "qPCR, cycles across": Export(
        """
Channel Cycling A.Green
ID,{*,n}
std 1,{*,a}
std 2,{*,b}
NTC,{*,c}
""",
        {"x": _from(1, 1), "std 2": B},
    ),
    "calorimeter, numbered signals": Export(
        """
CLOSED
Instrument→DSC Q2000 V24.11
Size→5.2000→mg
Nsig→3
Sig1→Time (min)
Sig2→Temperature (°C)
Sig3→Heat Flow (mW)
TempCal→156.60 156.60
StartOfData
{t}→{a}→{b}
""",
        {"Time (min)": T, "Heat Flow (mW)": B},
    ),
    "calorimeter, a header behind two marks": Export(
        """
#EXPORTTYPE:           ;DATA ALL
#DECIMAL:              ;COMMA
#SAMPLE MASS /mg:      ;10,25
#RANGE:                ;25°C/10,0(K/min)/300°C

##Temp./°C;Time/min;DSC/(mW/mg)
{a};{t};{b}
""",
        {"Time/min": T, "Temp./°C": A},
        decimal=",",
    ),
    "calorimeter, aligned with results below": Export(
        """
Curve Name:
  indium 4
Curve Values:
          Index              t             Tr          Value
                           [s]           [°C]           [mW]
              {i}      {t}      {a}      {b}

Results:
  Integral   -28.51 mJ
  Onset      156.6 °C
  Peak       157.9 °C
Sample:
  indium, 6.2000 mg
""",
        {"t": T, "Value": B},
    ),
    "rheometer, two steps": Export(
        """
Filename→gel 4
Gap→1000.0 µm

[step]
Flow sweep - 1
Stress→Shear rate→Viscosity
Pa→1/s→Pa.s
{a}→{t}→{b}

[step]
Flow sweep - 2
Stress→Shear rate→Viscosity
Pa→1/s→Pa.s
{c}→{t}→{b}
""",
        {"Stress": C, "Shear rate": T},
        {"table": 2},
    ),
    "rheometer, a key before the names": Export(
        """
Project:→gels
Test:→gel 4
Interval and data points:→1→8
Interval data:→Point No.→Shear Rate→Viscosity→Status
→→→→
→→[1/s]→[mPa·s]→
→{n}→{t}→{a}→Dy_auto
""",
        {"Shear Rate": T, "Viscosity": A},
    ),
    "tensile tester, results above": Export(
        """
Results Table 1
,Width,Thickness,Maximum Load
,(mm),(mm),(N)
"1","10.0","2.0","512.3"

Time,Extension,Load
(s),(mm),(N)
"{t}","{b}","{a}"
""",
        {"Time": T, "Load": A},
    ),
    "simulation, a comment for each run": Export(
        "# wild type\n{t} {a}\n\n\n# mutant\n{t} {b}\n", {0: T, 1: B}, {"table": 2}
    ),
    "circuit simulator, a line for each step": Export(
        """
time→V(out)
Step Information: R=1K  (Run: 1/2)
{t}→{a}
Step Information: R=2K  (Run: 2/2)
{t}→{b}
""",
        {"time": T, "V(out)": B},
        {"table": 2},
    ),
    "notebook, statistics below": Export(
        """
dose,rep 1,rep 2
{t},{a},{b}

Statistics,rep 1,rep 2
Mean,0.98,1.01
SD,0.61,0.49
N,8,8
""",
        {"dose": T, "rep 2": B},
    ),
    "notebook, a temperature over each block": Export(
        "T,25\n{t},{a}\n\nT,37\n{t},{b}\n", {0: T, 1: B}, {"table": 2}
    ),
    "stopwatch, named minutes and seconds": Export(
        "Time (mm:ss),Volume\n{ms},{a}\n", {"Time (mm:ss)": T, "Volume": A}
    ),
    "plate reader, times and temperatures with units across": Export(
        "".join(f"→{t}s" for t in T) + "\n" + "→30.1 °C" * 8 + "\nA1→{*→a}\nA2→{*→b}\nA3→{*→c}\n",
        {"x": T, "A2": B},
    ),
    "diffractometer, counts and a step size": Export(
        "; made up\n_STEPSIZE=0.02\n_START=10.0\n_COUNTS\n{a}\n", {"x": _from(10, 0.02), 1: A}
    ),
    "photon counter, each setting under a comment": Export(
        "#display curve no.\n0→1\n#ns/bin\n0.0160→0.0160\n#counts\n{a}→{b}\n",
        {0: A, 1: B},
        {"table": 3},
    ),
    "network analyser, an option line": Export(
        """
!Date: Thursday, March 14, 2024 10:15:02
!Freq ReS11 ImS11
# Hz S RI R 50
{t} {a} {b}
""",
        {0: T, 2: B},
    ),
}
