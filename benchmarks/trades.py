"""Formulas from six trades, typed as their users type them and in their own units.

Every third family is set aside. Those were written with the rest, and no change to
the search or the verdict may be tuned on them: they measure what to expect of a new formula.
"""

from typing import NamedTuple

import numpy as np

from benchmarks.generated import Problem, as_function


class Experiment(NamedTuple):
    expression: str
    ranges: str
    """For each parameter, its name and the least and the greatest true value."""
    grid: str
    """`even`, `log`, `random` or `nights`, then the first x, the last x and the number of rows."""
    noise: float = 0.01
    """As a share of the range of y."""
    relative: bool = False
    """Whether the noise is a share of each y instead, and given as a sigma column."""


_SPECTROSCOPY = {
    "band edge": Experiment(
        "A*sqrt(max(x - Eg, 0))/x + b", "A 2e4 9e4, Eg 1.6 2.8, b 100 900", "even 1.2 3.5 90"
    ),
    "sellmeier": Experiment(
        "sqrt(1 + B*x^2/(x^2 - C) - D*x^2)", "B 1 1.6, C .008 .03, D .005 .015", "even .25 2.3 40",
        0.002,
    ),
    "doniach-sunjic": Experiment(
        "A*cos(pi*al/2 + (1 - al)*arctan((x - E)/g))/((x - E)^2 + g^2)^((1 - al)/2) + b",
        "A 2e3 9e3, al .05 .25, E 283.5 285.5, g .15 .4, b 200 900", "even 280 290 120",
    ),
    "dysonian line": Experiment(
        "A*(al*(1 - ((x - B)/w)^2) - 2*(x - B)/w)/(1 + ((x - B)/w)^2)^2 + c",
        "A 1 9, al .1 .6, B 3350 3450, w 8 25, c -.2 .2", "even 3200 3600 160",
    ),
    "quadrupole doublet": Experiment(
        "N*(1 - d/(1 + (2*(x - iso - q/2)/G)^2) - d/(1 + (2*(x - iso + q/2)/G)^2))",
        "N 2e5 9e5, d .03 .1, iso .2 1.1, q .7 2.6, G .25 .45", "even -4 4 128", 0.02,
    ),
    "etalon": Experiment(
        "T/(1 + F*sin(pi*(x - x0)/fsr)^2)", "T .6 .95, F 5 40, x0 1550 1550.3, fsr .35 .8",
        "even 1549 1552 240",
    ),
    "exafs shell": Experiment(
        "N*x*exp(-2*s2*x^2)*sin(2*x*R + phi)/R^2", "N 2 8, s2 .003 .009, R 1.8 2.9, phi -2 2",
        "even 3 14 110", 0.02,
    ),
    "fluorescence correlation": Experiment(
        "(1 + T/(1 - T)*exp(-x/tt))/(N*(1 + x/td)*sqrt(1 + x/(25*td))) + g",
        "T .15 .3, tt 1e-6 5e-6, N 2 20, td 1e-4 1e-3, g .99 1.01", "log 1e-7 1 90", 0.005,
    ),
    "cole-cole loss": Experiment(
        "de*(x*tau)^a*sin(a*pi/2)/(1 + 2*(x*tau)^a*cos(a*pi/2) + (x*tau)^(2*a)) + s/x",
        "de 3 30, tau 1e-5 1e-3, a .55 .9, s 1 10", "log .1 1e7 60", 0.02, True,
    ),
    "inversion recovery": Experiment(
        "abs(M*(1 - f*exp(-x/T1)))", "M 500 3000, f 1.7 2, T1 300 1500", "log 30 6000 16"
    ),
    "rabi line": Experiment(
        "A*W^2/(W^2 + (x - f0)^2)*sin(pi*sqrt(W^2 + (x - f0)^2)*.5)^2 + b",
        "A .6 .9, W .8 1.2, f0 2868 2872, b .02 .1", "even 2860 2880 150",
    ),
    "scattering by spheres": Experiment(
        "I0*(3*(sin(x*R) - x*R*cos(x*R))/(x*R)^3)^2 + bg", "I0 100 900, R 30 90, bg .02 .2",
        "log .005 .25 120", 0.04, True,
    ),
    "kubo-toyabe": Experiment(
        "A*(1/3 + 2/3*(1 - (D*x)^2)*exp(-(D*x)^2/2))*exp(-lam*x) + b",
        "A .15 .25, D .3 .9, lam .03 .12, b .01 .05", "even 0 12 100",
    ),
}  # fmt: skip

_RHEOLOGY = {
    "carreau-yasuda": Experiment(
        "ei + (e0 - ei)*(1 + (lam*x)^a)^((n - 1)/a)",
        "ei .01 .05, e0 20 200, lam .5 5, a .8 2.2, n .2 .4", "log .001 1e6 50", 0.02, True,
    ),
    "papanastasiou": Experiment(
        "ty*(1 - exp(-m*x)) + K*x^n", "ty 10 60, m 20 200, K 1 6, n .35 .7", "log .001 300 40",
        0.02, True,
    ),
    "two maxwell modes": Experiment(
        "G1*(x*l1)^2/(1 + (x*l1)^2) + G2*(x*l2)^2/(1 + (x*l2)^2)",
        "G1 2e4 9e4, l1 .005 .03, G2 1e3 8e3, l2 .5 4", "log .01 1000 36", 0.03, True,
    ),
    "williams-landel-ferry": Experiment(
        "-C1*(x - 373)/(C2 + x - 373)", "C1 12 18, C2 40 60", "even 345 470 18", 0.005
    ),
    "vogel-fulcher": Experiment(
        "e0*exp(B/(x - T0))", "e0 1e-5 1e-4, B 900 1800, T0 130 175", "even 200 360 24", 0.03, True
    ),
    "burgers creep": Experiment(
        "1/E1 + x/eta + (1 - exp(-x/tau))/E2", "E1 1e6 4e6, eta 2e9 8e9, tau 30 200, E2 1e6 5e6",
        "even 0 1500 60", 0.005,
    ),
    "krieger-dougherty": Experiment(
        "es*(1 - x/pm)^(-k*pm)", "es .001 .01, pm .585 .66, k 2.3 3.2", "even .02 .58 20", 0.03,
        True,
    ),
    "cross with yield": Experiment(
        "ty/x + e0/(1 + (k*x)^m)", "ty .05 .3, e0 20 90, k .05 .5, m .6 .9", "log 1e-4 1e3 45",
        0.03, True,
    ),
    "quemada": Experiment(
        ".0012/(1 - .225*(k0 + ki*sqrt(x/gc))/(1 + sqrt(x/gc)))^2",
        "k0 3.6 4.2, ki 1.6 2, gc 1 5", "log .01 1000 35", 0.01, True,
    ),
    "stress overshoot": Experiment(
        "s*(1 - exp(-x/t1))*(1 + A*exp(-(x/t2)^b))",
        "s 50 300, t1 .05 .15, A .6 1.5, t2 1.5 4, b .9 1.8", "log .005 40 70", 0.005,
    ),
    "gel point": Experiment(
        "G0 + k*max(x - tg, 0)^z", "G0 1 5, k .2 2, tg 300 700, z 1.4 2", "even 0 1200 80", 0.003
    ),
    "casson": Experiment(
        "(ty^(1/m) + (eta*x)^(1/m))^m", "ty 4 30, eta .5 3, m 1.5 2.6", "log .05 500 30", 0.01, True
    ),
}  # fmt: skip

_ASTRONOMY = {
    "hot jupiter": Experiment(
        "K*sin(2*pi*(x - T0)/P) + g", "K 40 200, T0 2459000 2459001, P 1.2 5, g -30 30",
        "random 2459000 2459700 40", 0.03,
    ),
    "two planets": Experiment(
        "K1*sin(2*pi*x/P1 + p1) + K2*sin(2*pi*x/P2 + p2) + g",
        "K1 20 40, P1 3 9, p1 -3 3, K2 6 15, P2 25 90, p2 -3 3, g -9 9", "nights 0 800 70", 0.02,
    ),
    "cepheid": Experiment(
        "m + a1*cos(2*pi*x/P + p1) + a2*cos(4*pi*x/P + p2) + a3*cos(6*pi*x/P + p3)",
        "m 12 15, a1 .3 .45, P 2.5 12, p1 -3 3, a2 .12 .2, p2 -3 3, a3 .05 .1, p3 -3 3",
        "nights 0 1000 80", 0.015,
    ),
    "eclipsing harmonics": Experiment(
        "m + a*cos(2*pi*(x - T0)/P) + b*cos(4*pi*(x - T0)/P)",
        "m 9 11, a .03 .06, T0 0 .3, P .7 1.9, b .15 .3", "random 0 200 70", 0.015,
    ),
    "microlensing": Experiment(
        "Fs*(u0^2 + ((x - t0)/tE)^2 + 2)"
        "/sqrt((u0^2 + ((x - t0)/tE)^2)*(u0^2 + ((x - t0)/tE)^2 + 4)) + Fb",
        "Fs 200 900, u0 .08 .3, t0 2458280 2458320, tE 15 40, Fb 50 300",
        "random 2458200 2458400 160", 0.004,
    ),
    "supernova": Experiment(
        "A*exp(-(x - t0)/tf)/(1 + exp(-(x - t0)/tr)) + B",
        "A 300 3000, t0 59020 59040, tf 18 45, tr 2 5, B -20 20", "random 58990 59160 70",
    ),
    "dark halo": Experiment(
        "sqrt(V^2*rs/x*(log(1 + x/rs) - x/(rs + x)) + M*x^2/(x^2 + a^2)^1.5)",
        "V 350 500, rs 12 25, M 4e4 9e4, a .6 1.2", "log .2 60 50", 0.005,
    ),
    "schechter": Experiment(
        "phi*10^(.4*(Ms - x)*(al + 1))*exp(-10^(.4*(Ms - x)))",
        "phi .002 .02, Ms -21.5 -20, al -1.4 -.8", "even -23 -15 25", 0.08, True,
    ),
    "bulge and disc": Experiment(
        "Ie*exp(-(2*n - 1/3)*((x/re)^(1/n) - 1)) + I0*exp(-x/h)",
        "Ie 200 600, n 1.5 3.5, re 1.5 3, I0 150 400, h 15 30", "log .2 120 70", 0.01, True,
    ),
    "dust emission": Experiment(
        "A*x^(3 + beta)/expm1(.048*x/T)", "A 1e-12 9e-12, beta 1.3 2.1, T 15 40", "log 150 5000 14",
        0.04, True,
    ),
    "transit": Experiment(
        "F*(1 - d*min(max((T/2 - abs(x - tc))/ti, 0), 1))",
        "F .99 1.01, d .008 .02, T .1 .16, tc 1325.45 1325.55, ti .015 .03",
        "even 1325.3 1325.7 200", 0.03,
    ),
    "smoothly broken power law": Experiment(
        "A*(x/xb)^(-a1)*(.5*(1 + (x/xb)^(1/d)))^((a1 - a2)*d)",
        "A 1e-12 9e-12, xb 3e3 5e4, a1 .3 .8, a2 1.6 2.4, d .2 .6", "log 50 3e6 60", 0.04, True,
    ),
    "burst pulse": Experiment(
        "A*exp(2*sqrt(t1/t2) - t1/(x - ts) - (x - ts)/t2) + b",
        "A 2e3 9e3, t1 3 12, t2 2 6, ts -1.5 -.3, b 500 900", "even 0 40 120",
    ),
}  # fmt: skip

_FINANCE = {
    "nelson-siegel": Experiment(
        "b0 + b1*(1 - exp(-x/l))/(x/l) + b2*((1 - exp(-x/l))/(x/l) - exp(-x/l))",
        "b0 3 5, b1 -3 -1, b2 3 6, l 1 3", "log .08 30 24", 0.005,
    ),
    "volatility smile": Experiment(
        "a + b*(rho*(x - m) + sqrt((x - m)^2 + s^2))",
        "a .01 .04, b .1 .4, rho -.7 -.2, m -.1 .1, s .08 .2", "even -.8 .6 35", 0.004,
    ),
    "bass diffusion": Experiment(
        "M*(p + q)^2/p*exp(-(p + q)*(x - 1995))/(1 + q/p*exp(-(p + q)*(x - 1995)))^2",
        "M 1e6 9e7, p .004 .03, q .3 .6", "even 1996 2020 25", 0.02,
    ),
    "log-periodic bubble": Experiment(
        "A + B*(tc - x)^m*(1 + C*cos(w*log(tc - x) + phi))",
        "A 7 8, B -.6 -.3, tc 2008.05 2008.3, m .3 .7, C .06 .15, w 6 10, phi -3 3",
        "even 2004 2008 200", 0.005,
    ),
    "vasicek yields": Experiment(
        "R + (r - R)*(1 - exp(-k*x))/(k*x) + s^2*(1 - exp(-k*x))^2/(4*k^3*x)",
        "R .04 .06, r .005 .02, k .2 .5, s .08 .12", "log .08 40 30", 0.001,
    ),
    "call prices": Experiment(
        "F*(1 + erf((log(F/x)/v + v/2)/sqrt(2)))/2 - x*(1 + erf((log(F/x)/v - v/2)/sqrt(2)))/2",
        "F 3800 4400, v .08 .25", "even 3000 5400 30", 0.002,
    ),
    "learning curve": Experiment(
        "c + a*(x + B)^(-b)", "c 10 30, a 300 900, B 3 12, b .4 .7", "log 1 5000 40", 0.004
    ),
    "constant elasticity": Experiment(
        "A*(d*x^rho + 1 - d)^(1/rho)", "A 1 5, d .25 .6, rho -1.5 -.4", "log .05 20 40", 0.02, True
    ),
    "mortality": Experiment(
        "A*exp(-B*x) + C + D*exp(E*x)",
        "A .005 .03, B .8 1.6, C 2e-4 8e-4, D 1e-5 6e-5, E .085 .11", "even 0 95 96", 0.05, True,
    ),
    "seasonal growth": Experiment(
        "a*exp(g*(x - 2010))*(1 + s*sin(2*pi*x/P + phi))",
        "a 100 900, g .04 .15, s .1 .3, P .98 1.02, phi -3 3", "even 2010 2020 121",
    ),
    "annuity": Experiment(
        "C*(1 - (1 + r)^(-x))/r + F*(1 + r)^(-x)", "C 2 4, r .06 .12, F 95 105", "even 1 40 30"
    ),
    "hump of volatility": Experiment(
        "(a + b*x)*exp(-c*x) + d", "a .02 .06, b .1 .25, c .5 1.1, d .1 .15", "log .1 20 30"
    ),
}  # fmt: skip

_PHARMACOLOGY = {
    "oral dose with a lag": Experiment(
        "A*(exp(-ke*max(x - lag, 0)) - exp(-ka*max(x - lag, 0)))",
        "A 5 50, ke .08 .2, lag .4 .9, ka .9 2.5", "log .1 36 28",
    ),
    "infusion": Experiment(
        "100/CL*(1 - exp(-CL/V*min(x, 2)))*exp(-CL/V*max(x - 2, 0))", "CL 3 12, V 20 60",
        "log .2 24 14", 0.05, True,
    ),
    "biphasic inhibition": Experiment(
        "b + (t - b)*(f/(1 + 10^(x - L1)) + (1 - f)/(1 + 10^(x - L2)))",
        "b 0 10, t 90 110, f .3 .7, L1 -9 -8, L2 -6.2 -5.2", "even -11 -3 33",
    ),
    "bell-shaped response": Experiment(
        "b + E/((1 + (e1/x)^h1)*(1 + (x/e2)^h2))",
        "b 0 10, E 60 120, e1 2e-9 2e-8, h1 .9 1.6, e2 2e-6 2e-5, h2 .9 1.6", "log 1e-11 1e-3 45",
    ),
    "dissolution": Experiment(
        "F*(1 - exp(-(max(x - Ti, 0)/td)^b))", "F 90 102, Ti 4 12, td 15 40, b 1.1 1.8",
        "even 0 120 41", 0.005,
    ),
    "thermal unfolding": Experiment(
        "(an + bn*x + (ad + bd*x)*exp(H/8.314*(1/Tm - 1/x)))/(1 + exp(H/8.314*(1/Tm - 1/x)))",
        "an -30 -25, bn .01 .03, ad -6 -2, bd -.01 .005, H 2.5e5 5e5, Tm 320 340",
        "even 288 368 81",
    ),
    "diprotic titration": Experiment(
        "(e0 + e1*10^(x - pK1) + e2*10^(2*x - pK1 - pK2))"
        "/(1 + 10^(x - pK1) + 10^(2*x - pK1 - pK2))",
        "e0 .1 .3, e1 .7 1, e2 .3 .5, pK1 3.5 5, pK2 7.5 9.5", "even 1.5 12 36",
    ),
    "tight binding": Experiment(
        "v0*(1 - (E + x + K - sqrt((E + x + K)^2 - 4*E*x))/(2*E))",
        "v0 1 9, E 2e-8 6e-8, K 1e-9 6e-9", "even 0 2e-7 24", 0.005,
    ),
    "allosteric enzyme": Experiment(
        "V*x/K*(1 + x/K)^3/(L + (1 + x/K)^4)", "V 10 90, K .05 .3, L 200 3000", "log .02 30 30",
        0.005,
    ),
    "circadian hormone": Experiment(
        "M*exp(A*cos(2*pi*(x - acro)/P))", "M 5 12, A .6 1.2, acro 5 9, P 23 25.5",
        "random 0 120 45", 0.03,
    ),
    "two compartments": Experiment(
        "100/V*((al - k21)*exp(-al*x) + (k21 - be)*exp(-be*x))/(al - be)",
        "V 5 30, al 1.5 4, k21 .4 .8, be .05 .15", "log .05 36 18", 0.03, True,
    ),
    "tumour regrowth": Experiment(
        "V0*(exp(-d*x) + exp(g*x) - 1)", "V0 40 120, d .01 .04, g .001 .003", "even 0 400 14", 0.02
    ),
}  # fmt: skip

_MECHANICS = {
    "worm-like chain": Experiment(
        "4.11/Lp*(1/(4*(1 - x/Lc)^2) - 1/4 + x/Lc) + F0", "Lp .3 .8, Lc 92 104, F0 -5 5",
        "even 5 90 60", 0.003,
    ),
    "freely jointed chain": Experiment(
        "L*(1/tanh(x*b/4.11) - 4.11/(x*b))*(1 + x/S)", "L 500 3000, b 1 2, S 500 900",
        "log .3 90 50", 0.004,
    ),
    "gent rubber": Experiment(
        "mu*(x - 1/x^2)/(1 - (x^2 + 2/x - 3)/Jm)", "mu .2 .6, Jm 48 60", "even 1 7 40", 0.004
    ),
    "hertz contact": Experiment(
        "k*max(x - z0, 0)^1.5 + f0 + m*x", "k 2 20, z0 1e-6 2.2e-6, f0 -1e-10 1e-10, m -2e-5 2e-5",
        "even 0 3e-6 150", 0.005,
    ),
    "crack growth": Experiment(
        "C*(x - Kt)^m/(Kc - x)", "C 1e-9 9e-9, Kt 2 3.8, m 2.2 3.2, Kc 61 70", "log 4 60 45", 0.06,
        True,
    ),
    "magic formula": Experiment(
        "D*sin(C*arctan(B*x - E*(B*x - arctan(B*x))))", "D 3e3 6e3, C 1.5 1.9, B 8 14, E -1.5 -.5",
        "even -.6 .6 100", 0.002,
    ),
    "stribeck friction": Experiment(
        "Fc + (Fs - Fc)*exp(-(x/vs)^d) + s*x", "Fc 8 12, Fs 15 22, vs .005 .03, d 1 2, s 10 30",
        "log 1e-4 .5 50",
    ),
    "birch-murnaghan": Experiment(
        "E0 + 9*V0*B/16*(((V0/x)^(2/3) - 1)^3*Bp + ((V0/x)^(2/3) - 1)^2*(6 - 4*(V0/x)^(2/3)))",
        "E0 -11 -10, V0 38 43, B .4 .9, Bp 3.8 5", "even 32 50 13", 0.002,
    ),
    "step response": Experiment(
        "K*(1 - exp(-z*w*x)*sin(w*sqrt(1 - z^2)*x + arccos(z))/sqrt(1 - z^2))",
        "K 1 9, z .05 .4, w 40 200", "even 0 .4 150",
    ),
    "ogden rubber": Experiment(
        "m1*(x^(a1 - 1) - x^(-a1/2 - 1)) + m2*(x^(a2 - 1) - x^(-a2/2 - 1))",
        "m1 .4 .8, a1 1.1 1.6, m2 8e-4 3e-3, a2 4.6 5.4", "even .4 7.5 60", 0.001,
    ),
    "catenary": Experiment(
        "a*cosh((x - x0)/a) + h", "a 60 200, x0 1080 1160, h -150 20", "even 1000 1250 26", 0.005
    ),
    "transmissibility": Experiment(
        "sqrt((1 + (2*z*x/fn)^2)/((1 - (x/fn)^2)^2 + (2*z*x/fn)^2))", "z .02 .15, fn 12 90",
        "log 2 500 80", 0.03, True,
    ),
    "morse bond": Experiment(
        "D*(1 - exp(-a*(x - re)))^2 + E0", "D .1 .3, a .9 1.3, re 1.3 2.2, E0 -110 -70",
        "even 1 7 35", 0.002,
    ),
}  # fmt: skip

_TRADES = (_SPECTROSCOPY, _RHEOLOGY, _ASTRONOMY, _FINANCE, _PHARMACOLOGY, _MECHANICS)
EXPERIMENTS = {name: each for trade in _TRADES for name, each in trade.items()}
SET_ASIDE = list(EXPERIMENTS)[2::3]
AMBIGUOUS = {"quemada", "two compartments"}
"""These formulas have an exact twin, so the warning `ambiguous` is no false alarm for them."""
TUNED_ON = [name for name in EXPERIMENTS if name not in SET_ASIDE]


def generate(name, seed):
    return generate_from(EXPERIMENTS[name], [seed, *name.encode()])


def generate_from(experiment, seed):
    random = np.random.default_rng(seed)
    x = _grid(experiment.grid, random)
    ranges = map(str.split, experiment.ranges.split(","))
    truth = {key: random.uniform(float(low), float(high)) for key, low, high in ranges}
    y = as_function(experiment.expression, {"x": x})(truth)
    sigma = experiment.noise * (np.abs(y) if experiment.relative else np.ptp(y))
    data = {"x": x, "y": y + sigma * random.normal(size=len(x))}
    return Problem(
        experiment.expression, data | ({"sigma": sigma} if experiment.relative else {}), truth
    )


def _grid(text, random):
    spacing, *numbers = text.split()
    first, last, rows = float(numbers[0]), float(numbers[1]), int(numbers[2])
    if spacing == "random":
        return np.sort(random.uniform(first, last, rows))
    if spacing == "nights":
        nights = np.sort(random.choice(np.arange(first, last), rows, replace=False))
        return nights + random.uniform(-0.15, 0.15, rows)
    return (np.geomspace if spacing == "log" else np.linspace)(first, last, rows)
