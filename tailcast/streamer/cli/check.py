"""`tailcast check`."""

from pathlib import Path

from tailcast.streamer.check.findings import Finding, Findings, guarded, passed
from tailcast.streamer.check.pipelines import check_pipeline, check_writable
from tailcast.streamer.cli.terminal import printable
from tailcast.streamer.config.schema import Config
from tailcast.streamer.core.errors import TailcastError, UsageError, with_name


def show_check(path: Path, config: Config) -> None:
    failures: list[Finding] = []

    def show(findings: Findings, pipeline: str | None = None) -> bool:
        before = len(failures)
        for finding in findings:
            text = with_name(finding.text, "CONFIG", path)
            if pipeline:
                text = f"{pipeline}: {with_name(text, 'PIPELINE', pipeline)}"
            print(f"{finding.verdict:8}{printable(text)}", flush=True)
            if finding.exit_code:
                failures.append(finding._replace(text=text))
        return len(failures) == before

    show(iter([passed(f"config {path} is valid")]))
    show(guarded(check_writable("state folder", config.state, folder=True)))
    broker_answers = False
    if config.kafka and any(end.topic for p in config.pipeline for end in (p.output, *p.inputs_read)):
        from tailcast.streamer.check.brokers import check_broker, check_registry

        broker_answers = show(guarded(check_broker(config.kafka)))
        if config.kafka.schema_registry:
            show(guarded(check_registry(config.kafka.schema_registry)))
    for pipeline in config.pipeline:
        show(check_pipeline(config, pipeline, broker_answers), pipeline.name)
    if failures:
        wrong_call = any(finding.exit_code == UsageError.exit_code for finding in failures)
        count = f"{len(failures)} checks failed, the first being: " * (len(failures) > 1)
        raise (UsageError if wrong_call else TailcastError)(count + failures[0].text)
