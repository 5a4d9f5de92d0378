#!/usr/bin/env python3
"""Build ggvnn's image, push it, and deploy it as a Lambda function. Run it again to update the function.

It needs boto3, one of docker, podman and buildah, and AWS credentials that may create the stack.
"""

from __future__ import annotations

import argparse
import base64
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, Protocol

ROOT = Path(__file__).resolve().parents[1]
TEMPLATE = ROOT / "deploy" / "template.yaml"
BUILDERS = ("docker", "podman", "buildah")
PLATFORMS = {"x86_64": "linux/amd64", "arm64": "linux/arm64"}
# Lambda refuses the image index that attestations need. A flag would say the same, but fails without buildx.
NO_ATTESTATIONS = "BUILDX_NO_DEFAULT_ATTESTATIONS"


class Account(Protocol):
    def outputs(self, stack: str) -> dict[str, str] | None:
        """None if there is no such stack."""

    def apply(self, stack: str, parameters: dict[str, str]) -> dict[str, str]:
        """Create or update the stack, and give its outputs."""

    def password(self) -> bytes:
        """For the account's image registry."""

    def run(self, command: list[str], stdin: bytes | None = None) -> None: ...


def deploy(options: argparse.Namespace, account: Account) -> None:
    builder, stack = options.builder, options.name
    tag = time.strftime("%Y%m%d-%H%M%S", time.gmtime())  # a new URI is what makes Lambda take a new image
    build = [builder, "build", "--platform", PLATFORMS[options.architecture], "--tag", f"ggvnn:{tag}"]
    if options.base:
        build += ["--build-arg", f"BASE={options.base}"]
    outputs = account.outputs(stack)  # first, so that bad credentials show before the long build
    account.run([*build, str(ROOT)])

    repository = (outputs or account.apply(stack, {}))["Repository"]
    image = f"{repository}:{tag}"
    login = [builder, "login", "--username", "AWS", "--password-stdin", repository.partition("/")[0]]
    account.run(login, account.password())
    account.run([builder, "tag", f"ggvnn:{tag}", image])
    account.run([builder, "push", image])

    parameters = {
        "Image": image,
        "Architecture": options.architecture,
        "Memory": str(options.memory),
        "Timeout": str(options.timeout),
    }
    outputs = account.apply(stack, parameters)
    print(f"\nWhoever runs ggvnn needs the policy {outputs['CallerPolicy']}. Then:")
    print(f"ggvnn verify NETWORK PROPERTY --store {outputs['Store']} --executor 'lambda://{stack}?jobs=100'")


class DryRun:
    """Says what would be done for a new stack, and contacts nothing."""

    def outputs(self, stack: str) -> None:
        return None

    def apply(self, stack: str, parameters: dict[str, str]) -> dict[str, str]:
        print(_describe(stack, parameters))
        return {"Repository": "REGISTRY/REPOSITORY", "Store": "s3://BUCKET/store", "CallerPolicy": "POLICY"}

    def password(self) -> bytes:
        return b""

    def run(self, command: list[str], stdin: bytes | None = None) -> None:
        _show(command)


class Aws:
    def __init__(self, session: Any) -> None:
        self._stacks, self._registry = session.client("cloudformation"), session.client("ecr")

    def outputs(self, stack: str) -> dict[str, str] | None:
        try:
            found = self._stacks.describe_stacks(StackName=stack)["Stacks"][0]
        except self._stacks.exceptions.ClientError as error:
            if "does not exist" in str(error):
                return None
            raise
        outputs = {item["OutputKey"]: item["OutputValue"] for item in found.get("Outputs", ())}
        if not {"Repository", "Store"} <= outputs.keys():
            sys.exit(f"The stack {stack} is not ggvnn's, or was never completed. Delete it, or pass --name.")
        return outputs

    def apply(self, stack: str, parameters: dict[str, str]) -> dict[str, str]:
        print(_describe(stack, parameters), flush=True)
        action = "update" if self.outputs(stack) else "create"
        getattr(self._stacks, f"{action}_stack")(
            StackName=stack,
            TemplateBody=TEMPLATE.read_text(),
            Parameters=[{"ParameterKey": key, "ParameterValue": value} for key, value in parameters.items()],
            Capabilities=["CAPABILITY_IAM"],
        )
        waiter = self._stacks.get_waiter(f"stack_{action}_complete")
        waiter.wait(StackName=stack, WaiterConfig={"Delay": 5, "MaxAttempts": 360})
        return self.outputs(stack) or {}

    def password(self) -> bytes:
        token = self._registry.get_authorization_token()["authorizationData"][0]["authorizationToken"]
        return base64.b64decode(token).partition(b":")[2]

    def run(self, command: list[str], stdin: bytes | None = None) -> None:
        _show(command)
        if status := subprocess.run(
            command, input=stdin, env={**os.environ, NO_ATTESTATIONS: "1"}
        ).returncode:
            sys.exit(f"{command[0]} {command[1]} failed with status {status}.")


def _show(command: list[str]) -> None:
    setting = [f"{NO_ATTESTATIONS}=1"] if command[:2] == ["docker", "build"] else []
    print("$", shlex.join([*setting, *command]), flush=True)


def _describe(stack: str, parameters: dict[str, str]) -> str:
    given = ", ".join(f"{key}={value}" for key, value in parameters.items())
    return f"Deploy the stack {stack} from {TEMPLATE.name}, with {given or 'no function yet'}"


def _parse() -> argparse.Namespace:
    builder = next(filter(shutil.which, BUILDERS), BUILDERS[0])
    native = "arm64" if platform.machine() in ("arm64", "aarch64") else "x86_64"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--name", default="ggvnn", help="of the stack and its function (default: ggvnn)")
    parser.add_argument("--memory", type=int, default=2048, metavar="MB", help="default: 2048")
    parser.add_argument("--timeout", type=int, default=900, metavar="S", help="of one call (default: 900)")
    parser.add_argument("--architecture", choices=PLATFORMS, default=native, help="default: this machine's")
    parser.add_argument("--base", metavar="IMAGE", help="the base image (default: the Dockerfile's)")
    parser.add_argument("--builder", choices=BUILDERS, default=builder, help="default: the first installed")
    parser.add_argument("--dry-run", action="store_true", help="print the steps, and do none of them")
    options = parser.parse_args()
    if not re.fullmatch("(?=.{2,64}$)[a-z](-?[a-z0-9])*", options.name):
        parser.error("--name is 2 to 64 small letters, digits and single hyphens, and starts with a letter")
    if not (512 <= options.memory <= 10240 and 10 <= options.timeout <= 900):
        parser.error("--memory is from 512 to 10240, and --timeout from 10 to 900")
    if not (options.dry_run or shutil.which(options.builder)):
        parser.error(f"{options.builder} is not installed")
    return options


def main() -> None:
    options = _parse()
    if options.dry_run:
        return deploy(options, DryRun())
    try:
        import boto3
        from botocore.exceptions import BotoCoreError, ClientError, WaiterError
    except ImportError:
        sys.exit("Deploying needs boto3. Install ggvnn with its [aws] extra.")
    try:
        deploy(options, Aws(boto3.Session()))
    except WaiterError:
        sys.exit(f"The stack {options.name} failed to deploy. Its events in CloudFormation say why.")
    except (BotoCoreError, ClientError) as error:
        sys.exit(f"{error}\nCheck your AWS credentials, region and permissions.")


if __name__ == "__main__":
    main()
