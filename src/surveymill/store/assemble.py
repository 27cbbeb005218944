"""Fill a run's staged release: the public files, the internal ones, and the manifest that binds them."""

import json
import shutil
import uuid
from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime

from surveymill.core import EDITION
from surveymill.core.stages import Descriptions, Diagnostics, Weighted
from surveymill.publication import revisions
from surveymill.publication.outputs import write_release
from surveymill.publication.outputs.topics import charted
from surveymill.publication.protect import ReleaseTables
from surveymill.publication.release import CheckOutcome, Release
from surveymill.spec import Spec
from surveymill.store.figures import charted_past, write_revisions, write_rows
from surveymill.store.files import file_hash, folder_hashes
from surveymill.store.finality import made_final
from surveymill.store.ingest import fingerprint
from surveymill.store.keys import HomeKey
from surveymill.store.manifest import CheckResult, Manifest, package_versions, sql_hashes, write_manifest
from surveymill.store.run import Run
from surveymill.store.vintages import (
    DIAGNOSTICS,
    EXPECTATIONS,
    PUBLISHED,
    RESULTS,
    REVISIONS,
    SPEC,
    TREATED,
    WEIGHTS,
    newest_of,
)


def _seeds(spec: Spec) -> dict[str, int]:
    settings = {estimate.name: spec.variance_of(estimate) for estimate in spec.estimate}
    if spec.index and spec.variance:
        settings[spec.index.name] = spec.variance
    return {name: variance.seed for name, variance in settings.items() if "seed" in variance.facts.keys}


def write_weights(run: Run, weighted: Sequence[Weighted]) -> None:
    """Keep each unit's weights and treated values with the vintage. An index has only its design weights."""
    for place, one in enumerate(weighted, 1):
        for name, sql in {WEIGHTS: one.unit_weights(), TREATED: one.treated_values()}.items():
            if sql:
                unfinished = run.scratch / f"{uuid.uuid4().hex}.parquet"
                one.db.connection.sql(sql).write_parquet(str(unfinished))
                unfinished.replace(
                    run.staged.internal / (name.replace(".", f"-{place}.") if place > 1 else name)
                )


def _write_internal(
    run: Run, tables: ReleaseTables, release: Release, diagnostics: Sequence[Diagnostics]
) -> None:
    folder = run.staged.internal
    write_rows(tables.rows, folder / RESULTS)
    write_rows(tables.public, folder / PUBLISHED)
    write_revisions(release.revisions, folder / REVISIONS)
    (folder / DIAGNOSTICS).write_text(
        json.dumps([asdict(one) for one in diagnostics], indent=1, default=str), encoding="utf-8"
    )
    for path in run.report.glob("*"):
        if path.name == EXPECTATIONS:
            shutil.rmtree(folder / EXPECTATIONS, ignore_errors=True)
            shutil.copytree(path, folder / EXPECTATIONS)
        else:
            (folder / "warnings").mkdir(exist_ok=True)
            shutil.copyfile(path, folder / "warnings" / path.name)


def assemble(
    run: Run,
    tables: ReleaseTables,
    descriptions: Descriptions,
    diagnostics: Sequence[Diagnostics],
    checks: Sequence[CheckResult],
    reason: str,
    flow_run_id: str | None,
) -> Manifest:
    spec, vintages, staged, ingested = run.spec(), run.earlier_releases(), run.staged, run.inputs().ingested
    before = newest_of(vintages, run.wave)
    release = Release(
        spec=spec,
        descriptions=descriptions,
        wave=run.wave,
        vintage=before.manifest.vintage + 1 if before else 1,
        time=datetime.now(UTC),
        reason=reason or None,
        rows=tables.public,
        revisions=revisions.compare(tables.earlier, tables.public),
        diagnostics={name: value for one in diagnostics for name, value in one.summary.items()},
        checks=[CheckOutcome(check.gate, check.name, not check.failed) for check in checks],
        trees=tables.review.trees,
        labels=tables.review.labels,
        is_rebased=revisions.is_rebased(tables.earlier, tables.public),
    )
    release = replace(release, earlier=charted_past(charted(release), vintages))
    shutil.rmtree(staged.public, ignore_errors=True)  # A retry starts afresh.
    staged.public.mkdir()
    write_release(release, staged.public)
    _write_internal(run, tables, release, diagnostics)
    key = HomeKey.above(run.home.root)
    manifest = Manifest(
        edition=EDITION,
        survey=run.survey,
        wave=run.wave,
        vintage=release.vintage,
        reason=reason,
        created_at=release.time,
        basis=vintages[-1].manifest.sequence if vintages else 0,
        final_waves=made_final(spec, run.wave, tables.rows, vintages),
        reopened=run.reopen,
        first_wave=run.first_wave,
        key_id=key.id,
        fingerprint=key.keyed(fingerprint(spec, ingested)),
        spec_sha256=key.keyed(file_hash(staged.internal / SPEC)),
        inputs=ingested,
        seeds=_seeds(spec),
        checks=list(checks),
        flow_run_id=flow_run_id,
        packages=package_versions(),
        sql=sql_hashes(),
        outputs=folder_hashes(staged.public),
        internal=key.of_folder(staged.internal),
    )
    write_manifest(manifest, staged.public)
    return manifest
