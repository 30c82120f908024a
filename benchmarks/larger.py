"""Formulas of 6 to 14 parameters, on all their rows and on six rows a parameter.

Every second family was set aside before the search was tuned, and no change to the search or the
verdict may be tuned on those.
"""

import numpy as np

from benchmarks.trades import Experiment, generate_from

_ROWS_A_PARAMETER = 6

EXPERIMENTS = {
    "modulated tone": Experiment(
        "A*cos(2*pi*fc*x + B*sin(2*pi*fm*x + q) + p) + c",
        "A .5 2, fc 8e3 14e3, B 1 4, fm 600 1400, q -3 3, p -3 3, c -.3 .3", "even 0 .004 500",
        0.02,
    ),
    "vibrato that fades": Experiment(
        "A*exp(-x/T)*sin(w*x + d*cos(v*x + q) + p)",
        "A 1 3, T 1 3, w 90 160, d .8 3, v 9 20, q -3 3, p -3 3", "even 0 2 400", 0.02,
    ),
    "film fringes": Experiment(
        "T*exp(-al*exp(-(x - 500)/u))/(1 + F*sin(2*pi*(n + B/x^2)/x)^2)",
        "T .8 .95, al .8 2, u 40 90, F .4 1, n 2000 4000, B 5e7 2e8", "even 500 1500 400", 0.003,
    ),
    "dispersed interferogram": Experiment(
        "A*exp(-((x - c)/w)^2)*(1 + V*cos(p + t*(x - 2.35) + g*(x - 2.35)^2))",
        "A 500 900, c 2.33 2.37, w .08 .12, V .5 .9, p -3 3, t 250 450, g 200 600",
        "even 2.15 2.55 400",
    ),
    "logarithmic sweep": Experiment(
        "A*exp(-d*x)*sin(2*pi*f0*(exp(k*x) - 1)/k + p) + c",
        "A .7 1.5, d .3 1, f0 1.5 4, k .6 1.2, p -3 3, c -.2 .2", "even 0 2 400",
    ),
    "log-periodic bubble": Experiment(
        "A + B*(tc - x)^m*(1 + C*cos(w*log(tc - x) + p))",
        "A 7 8, B -.05 -.02, tc 520 560, m .4 .7, C .05 .12, w 6 11, p -3 3", "even 0 500 250",
    ),
    "cubic chirp on a slope": Experiment(
        "A*sin(p + w*x + r*x^2 + s*x^3) + b + m*x",
        "A .5 1, p -3 3, w 3 8, r .1 .4, s .005 .02, b 0 1, m -.1 .1", "even 0 10 400", 0.02,
    ),
    "quantum oscillations": Experiment(
        "R0 + R1*x + R2*x^2 + A*exp(-D/x)*cos(2*pi*F/x + p)",
        "R0 90 110, R1 1 3, R2 .1 .3, A 20 50, D 5 10, F 60 160, p -3 3", "even 3 14 400", 0.004,
    ),
    "solar cell": Experiment(
        "(Rp*(IL + I0) - x)/(Rs + Rp) - k*x^2"
        " - a/Rs*lambertw(Rs*I0*Rp/(a*(Rs + Rp))*exp(Rp*(Rs*(IL + I0) + x)/(a*(Rs + Rp))))",
        "Rp 200 500, IL 7 9, I0 1e-10 5e-10, Rs .2 .45, a 1.5 1.6, k 5e-5 2e-4", "even 0 38 120",
        0.0002,
    ),
    "diode with a leak": Experiment(
        "n/Rs*lambertw(Is*Rs/n*exp((x + Is*Rs)/n)) - Is + G*x + K*x^m",
        "n .03 .045, Rs 5 20, Is 1e-12 1e-11, G 1e-7 5e-7, K 2e-5 6e-5, m 2.5 3.5",
        "even .02 1.2 120", 0.01, True,
    ),
    "three damped modes": Experiment(
        "a*exp(-k*x)*cos(u*x + p) + b*exp(-l*x)*cos(v*x + q) + c*exp(-m*x)*cos(w*x + r) + d",
        "a 1 2, k .1 .3, u 2 4, p -3 3, b .4 1, l .2 .5, v 6 9, q -3 3, c .3 .6, m .2 .6,"
        " w 12 18, r -3 3, d -.2 .2", "even 0 10 300",
    ),
    "two planets": Experiment(
        "K*sin(2*pi*x/P + p) + L*sin(2*pi*x/Q + q) + g + t*x",
        "K 20 40, P 9 30, p -3 3, L 6 12, Q 50 140, q -3 3, g -9 9, t -.02 .02",
        "nights 0 600 120", 0.02,
    ),
    "four overlapping bands": Experiment(
        " + ".join(f"a{n}*exp(-((x - c{n})/s{n})^2)" for n in "1234") + " + b + m*x",
        "a1 .4 1, c1 1618 1624, s1 6 9, a2 .5 1, c2 1638 1643, s2 7 10, a3 .5 1, c3 1657 1662,"
        " s3 6 9, a4 .2 .5, c4 1679 1686, s4 6 9, b 0 .1, m 0 1e-4", "even 1590 1715 250", 0.003,
    ),
    "three mixed lines": Experiment(
        " + ".join(
            f"a{n}*(e/(1 + ((x - c{n})/s{n})^2) + (1 - e)*exp(-.693*((x - c{n})/s{n})^2))"
            for n in "123"
        ) + " + b + m*x",
        "a1 300 900, c1 31.5 32, s1 .08 .2, a2 200 600, c2 34 34.6, s2 .08 .2, a3 600 1500,"
        " c3 36 36.5, s3 .1 .25, e .2 .8, b 50 150, m -1 1", "even 30 38 320", 0.005,
    ),
    "edge and white line": Experiment(
        "J*(.5 + arctan((x - E)/G)/pi) + H*exp(-((x - W)/s)^2) + h*exp(-((x - P)/t)^2) + b",
        "J .8 1.2, E 7118 7122, G 1 2.5, H .4 .8, W 7128 7133, s 3 6, h .08 .2, P 7110 7113,"
        " t .8 1.5, b 0 .1", "even 7090 7170 240", 0.003,
    ),
    "three melting steps": Experiment(
        "m - a/(1 + exp(-(x - T)/u)) - b/(1 + exp(-(x - U)/v)) - c/(1 + exp(-(x - V)/w))",
        "m 99 101, a 5 14, T 130 190, u 8 16, b 14 24, U 420 500, v 8 18, c 20 34, V 690 770,"
        " w 12 24", "even 25 900 200", 0.003,
    ),
    "weak wave on a growth curve": Experiment(
        "K/(1 + exp(-r*(x - m))) + b + A*sin(w*x + p)",
        "K 80 120, r .1 .2, m 35 65, b 0 9, A 1 2, w .4 2, p -3 3", "even 0 100 200", 0.004,
    ),
    "seasons with a harmonic": Experiment(
        "a + b*exp(k*x) + A*sin(2*pi*x/P + p) + B*sin(4*pi*x/P + q)",
        "a 250 280, b 30 60, k .015 .03, A 2 4, P .8 2.5, p -3 3, B .5 1, q -3 3",
        "even 0 30 360", 0.006,
    ),
    "two resonances": Experiment(
        "sqrt((a/(f^2 - x^2 + d^2*x^2/(f^2 - x^2)) + b/(g^2 - x^2 + e^2*x^2/(g^2 - x^2)))^2"
        " + (a*d*x/((f^2 - x^2)^2 + d^2*x^2) + b*e*x/((g^2 - x^2)^2 + e^2*x^2))^2)",
        "a 1e3 3e3, f 30 50, d 2 5, b 3e3 9e3, g 90 140, e 4 9", "even 5 200 300", 0.005,
    ),
    "two relaxations": Experiment(
        "a*(x*t)^m/(1 + (x*t)^(2*m)) + b*(x*u)^n/(1 + (x*u)^(2*n)) + s/x^k",
        "a 5 20, t .003 .03, m .6 .95, b 1 4, u 1e-6 1e-5, n .4 .7, s 1 5, k .8 1",
        "log .01 1e8 100", 0.01, True,
    ),
    "two pulses with tails": Experiment(
        "a*exp(-(x - m)/t)*(1 + erf((x - m)/s)) + b*exp(-(x - n)/u)*(1 + erf((x - n)/w)) + c",
        "a 1 2, m 2 3, t .6 1.4, s .1 .3, b .4 1, n 5 7, u .6 1.6, w .1 .3, c 0 .2",
        "even 0 12 240", 0.005,
    ),
    "a season of green": Experiment(
        "b + (a - g*x)*(1/(1 + exp(-(x - s)/u)) - 1/(1 + exp(-(x - e)/v)))",
        "b .1 .25, a .6 .8, g 3e-4 9e-4, s 100 140, u 5 12, e 260 300, v 8 18", "even 1 365 120",
        0.015,
    ),
    "ramsey beats": Experiment(
        "c + A*exp(-(x/T)^n)*cos(2*pi*f*x + p)*(1 + h*cos(2*pi*g*x))",
        "c .4 .6, A .15 .25, T 3e-6 5e-6, n 1 2, f 3e6 6e6, p -1 1, h .4 .9, g 5e5 1.1e6",
        "even 0 6e-6 300", 0.015,
    ),
    "reflectivity fringes": Experiment(
        "S*exp(-(s*x)^2)*(1 + r^2 + 2*r*cos(d*sqrt(x^2 - q^2)))/x^4 + b",
        "S 1e-8 4e-8, s 3 6, r .3 .7, d 150 400, q .02 .032, b 1e-8 5e-8", "even .04 .4 300",
        0.03, True,
    ),
    "two glow peaks": Experiment(
        "I*exp(1 + (x - T)/a - exp((x - T)/a)) + J*exp(1 + (x - U)/b - exp((x - U)/b)) + c",
        "I 2e3 6e3, T 400 430, a 10 16, J 4e3 9e3, U 470 510, b 13 20, c 20 200",
        "even 320 580 130", 0.005,
    ),
    "two waves of an epidemic": Experiment(
        "K/(1 + v*exp(-r*(x - m)))^(1/v) + L/(1 + exp(-s*(x - n)))",
        "K 2e4 5e4, v .3 1.5, r .1 .2, m 40 60, L 5e4 2e5, s .05 .1, n 170 220",
        "even 0 300 150", 0.002,
    ),
    "two bursts": Experiment(
        "a*exp(-((x - m)/s)^2)*cos(w*x + p) + b*exp(-((x - n)/t)^2)*cos(w*x + q)",
        "a 1 2, m 2 3.5, s .5 .9, w 8 16, p -3 3, b .3 .8, n 6 8, t .5 1, q -3 3",
        "even 0 10 400",
    ),
    "step response with a delay": Experiment(
        "y0 + K*(1 - exp(-z*max(x - L, 0))*cos(w*max(x - L, 0))) + d*x",
        "y0 19 22, K 3 9, z .1 .3, L 3 9, w .6 1.6, d -.02 .02", "even 0 40 200",
    ),
    "three slopes and a bump": Experiment(
        "a + b*x + c*max(x - m, 0) + d*max(x - n, 0) + h*exp(-((x - p)/s)^2)",
        "a 0 1, b .2 .4, c -.7 -.4, m 2 3.5, d .4 .8, n 6.5 8, h .3 .6, p 4.4 5.6, s .2 .4",
        "even 0 10 200",
    ),
    "two Fano lines": Experiment(
        "b + a*(q + (x - c)/w)^2/(1 + ((x - c)/w)^2) + d*(r + (x - e)/v)^2/(1 + ((x - e)/v)^2)",
        "b 0 1, a .2 .5, q 1 3, c 59.8 60.4, w .03 .08, d .1 .3, r -3 -1.5, e 61.2 61.8,"
        " v .03 .08", "even 59 62.5 350", 0.006,
    ),
}  # fmt: skip

TUNED_ON, SET_ASIDE = list(EXPERIMENTS)[::2], list(EXPERIMENTS)[1::2]


def generate(name, seed):
    return generate_from(EXPERIMENTS[name], [seed, *name.encode()])


def generate_sparse(name, seed):
    """The same problem on a few of its rows, chosen at random."""
    problem = generate(name, seed)
    count, rows = _ROWS_A_PARAMETER * len(problem.truth), len(problem.data["x"])
    chosen = np.sort(np.random.default_rng(seed).choice(rows, count, replace=False))
    return problem._replace(data={key: column[chosen] for key, column in problem.data.items()})
