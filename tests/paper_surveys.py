"""Small simulated populations for the papers' estimators, and their formulas by brute force."""

import itertools
import pickle
from pathlib import Path

import numpy as np
import pandas as pd

from surveymill import pipeline
from surveymill.core.database import Database
from surveymill.core.rules import sql_gate
from surveymill.inputs.sources import FileInputs, Given
from surveymill.spec import Spec
from surveymill.spec.loading import parse

STRATIFIED = {"strata": "stratum", "population_size": "N"}
FRAME = {"variable": "x", "frame": "frame.csv"}


def population(seed=0, sizes=(40, 25, 30)):
    rng = np.random.default_rng(seed)
    stratum = np.repeat(np.arange(len(sizes)), sizes)
    x = rng.lognormal(1 + stratum % 3 / 2, 0.5)
    y = 2 + 3 * x + x * rng.normal(0, 1, len(x))
    return pd.DataFrame(
        {"id": np.arange(len(x)), "stratum": stratum, "N": np.repeat(sizes, sizes), "x": x, "y": y}
    )


def drawn(frame, sizes=(8, 5, 6), seed=0):
    strata = zip(frame.groupby("stratum"), sizes, strict=True)
    return pd.concat([rows.sample(n, random_state=seed) for (_, rows), n in strata], ignore_index=True)


def narrowed(frame, sample, factor):
    """The population with less spread in x outside the sample, so that pair weights turn negative."""
    mean = sample.groupby("stratum").x.mean()[frame.stratum].to_numpy()
    return frame.assign(x=frame.x.where(frame.id.isin(sample.id), mean + factor * (frame.x - mean)))


def control(frame, within=None):
    totals = frame.groupby(within).x.sum().reset_index() if within else pd.DataFrame({"x": [frame.x.sum()]})
    return totals.rename(columns={"x": "total"}).assign(variable="x")


def methods(statistic, *variances, **keys):
    return [
        {"name": f"v{place}", "statistic": statistic, "variable": "y", "variance": variance} | keys
        for place, variance in enumerate(variances)
    ]


def estimation(sample, estimates, files, **tables):
    content = {"survey": {"name": "test"}, "design": STRATIFIED, "estimate": estimates} | tables
    spec = parse(Spec, content, "The spec")
    frames = {(role, None): frame for role, frame in ({"wave": sample} | files).items()}
    db = Database()
    (valid,) = pipeline.validate(db, spec, FileInputs(spec, Path(), Given(frames)), "2025", sql_gate(db))
    return valid.weight(sql_gate(db))


def rows(sample, estimates, files, **tables):
    """The result rows of each estimate, from jobs that have travelled as they do to a worker."""
    jobs = pickle.loads(pickle.dumps(estimation(sample, estimates, files, **tables).aggregate()))
    found = [row for job in jobs for row in job.finish([job.run(part) for part in range(job.parts)])]
    return [[row for row in found if row.name == estimate["name"]] for estimate in estimates]


def variances(found):
    return np.array([[np.nan if row.se is None else row.se**2 for row in its] for its in found])


def sampford_samples(pi):
    """Every sample with its probability by Sampford's procedure: one draw by p, the rest by p/(1 - np)."""
    samples = np.array(list(itertools.combinations(range(len(pi)), round(pi.sum()))))
    odds = (pi / (1 - pi))[samples]
    chance = (pi[samples] * odds.prod(axis=1, keepdims=True) / odds).sum(axis=1)
    return samples, chance / chance.sum()


def sampford_joint(pi):
    joint = np.zeros((len(pi), len(pi)))
    for sample, chance in zip(*sampford_samples(pi), strict=True):
        joint[np.ix_(sample, sample)] += chance
    return joint


def asok_sukhatme_joint(pi):
    """Arnab and Arcos, (2.2), as printed."""
    n = round(pi.sum())
    p = pi / n
    i, j, s2, s3 = p[:, None], p[None], (p**2).sum(), (p**3).sum()
    braces = 2 * (i**2 + j**2) - 2 * s3 - (n - 2) * i * j + (n - 3) * (i + j) * s2 - (n - 3) * s2**2
    return n * (n - 1) * i * j * (1 + (i + j - s2) + braces)


def pair_sum(weights, values):
    return (weights * np.subtract.outer(values, values) ** 2).sum() / 2
