"""The deploy script against moto's CloudFormation and ECR, with a builder that only takes notes."""

import os
import subprocess
import sys
from pathlib import Path

import boto3
import pytest

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"


@pytest.fixture
def builder(tmp_path, monkeypatch):
    """The file in which a pretend podman notes its arguments, and what a login reads."""
    notes = tmp_path / "notes"
    (tmp_path / "podman").write_text(
        f'#!/bin/sh\necho "$@" >> "{notes}"\n'
        f'[ "$1" != login ] || cat > "{notes}.password"\n[ "$1" != "$FAIL" ]\n'
    )
    (tmp_path / "podman").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    return notes


@pytest.fixture
def aws(s3, monkeypatch):
    s3.new_store()
    monkeypatch.setenv("AWS_ENDPOINT_URL", s3.url)
    return boto3.Session().client


def deploy(*flags):
    command = [sys.executable, DEPLOY / "aws.py", "--builder", "podman", *flags]
    return subprocess.run(command, capture_output=True, text=True)


def test_cfn_lint_passes_on_the_template():
    lint = [
        Path(sys.executable).with_name("cfn-lint"),
        "--include-checks",
        "I",
        "--",
        DEPLOY / "template.yaml",
    ]
    run = subprocess.run(lint, capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (0, "")


def test_a_dry_run_prints_each_step_and_does_none(s3, aws, builder):
    run = deploy("--dry-run", "--base", "debian:12", "--memory", "4096")
    steps = [line.split()[2] for line in run.stdout.splitlines() if line.startswith("$ podman")]
    assert steps == ["build", "login", "tag", "push"]
    assert "--build-arg BASE=debian:12" in run.stdout
    assert "Memory=4096" in run.stdout
    assert (run.returncode, builder.exists(), s3.requests) == (0, False, [])


def test_the_function_is_deployed_from_the_image_that_was_pushed(aws, builder):
    run = deploy("--name", "first", "--memory", "4096")
    assert run.returncode == 0, run.stderr
    function = aws("lambda").get_function(FunctionName="first")
    assert builder.read_text().splitlines()[-1] == f"push {function['Code']['ImageUri']}"
    assert function["Configuration"]["MemorySize"] == 4096
    password = Path(f"{builder}.password").read_text()
    assert password
    assert password not in run.stdout + builder.read_text()
    assert "--executor 'lambda://first?jobs=100'" in run.stdout


def test_docker_is_kept_from_attesting_in_a_way_that_needs_no_buildx(aws, builder):
    docker = builder.with_name("docker")
    docker.write_text(f'#!/bin/sh\necho "$BUILDX_NO_DEFAULT_ATTESTATIONS $@" > "{builder}"\nexit 1\n')
    docker.chmod(0o755)
    deploy("--builder", "docker", "--name", "third")
    assert builder.read_text().startswith("1 build --platform")
    assert "--provenance" not in builder.read_text()


def test_a_failed_build_creates_nothing(aws, builder, monkeypatch):
    monkeypatch.setenv("FAIL", "build")
    run = deploy("--name", "second")
    assert (run.returncode, run.stderr) == (1, "podman build failed with status 1.\n")
    assert "second" not in [stack["StackName"] for stack in aws("cloudformation").describe_stacks()["Stacks"]]


def test_another_stack_of_that_name_is_left_alone(aws, builder):
    theirs = '{"Resources": {"Queue": {"Type": "AWS::SQS::Queue"}}}'
    aws("cloudformation").create_stack(StackName="theirs", TemplateBody=theirs)
    run = deploy("--name", "theirs")
    assert "not ggvnn's" in run.stderr
    assert (run.returncode, builder.exists()) == (1, False)


def test_off_lambda_the_entry_point_is_the_command_line(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    run = subprocess.run([DEPLOY / "entrypoint", "--help"], capture_output=True, text=True, check=True)
    assert "usage: ggvnn" in run.stdout
