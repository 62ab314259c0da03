"""The placebos' false alarms on Chicago's deaths, and their scatter under a sound model. Needs the extra `data`."""

import numpy as np

import envcc

DESIGN, SEASON = envcc.TimeStratified(), " + harmonic(date, 3)"
EXPOSURES = {
    "PM10, with `ns(temp, 4)`": "lag_mean(pm10, 0, 1) + ns(temp, 4)",
    "Ozone, with `ns(temp, 4)`": "lag_mean(o3, 0, 1) + ns(temp, 4)",
    "Temperature": "lag_mean(temp, 0, 1)",
}
MODELS = {'`"model"`': ("", "model"), '`"quasi"`': ("", "quasi"), '`"hac"`': ("", "hac")}
MODELS['`harmonic(date, 3)`, `"hac"`'] = SEASON, "hac"


def alarms(terms, data, cov_type, replicates):
    table = envcc.placebo(f"death ~ {terms}", data, DESIGN, cov_type=cov_type, replicates=replicates, seed=1, workers=1)
    return table["false_alarms"].iloc[0]


def main():
    data, rng = envcc.datasets.chicago(), np.random.default_rng(1)
    print(f"| Two-day mean of | {' | '.join(MODELS)} |\n|{' --- |' * (len(MODELS) + 1)}")
    for name, terms in EXPOSURES.items():
        shares = (f"{alarms(terms + more, data, cov_type, 200):.0%}" for more, cov_type in MODELS.values())
        print(f"| {name} | {' | '.join(shares)} |", flush=True)
    sound = [
        alarms(EXPOSURES["Temperature"], data.assign(death=rng.poisson(115, len(data))), "model", 100)
        for _ in range(40)
    ]
    print(f"Flat Poisson counts: mean {np.mean(sound):.1%}, from {min(sound):.0%} to {max(sound):.0%}")


if __name__ == "__main__":
    main()
