"""Clears one area alone through its agent, with nothing but the code generated from agent.proto.

Usage: python3 scripts/client.py HOST:PORT AREA DAY TLS_FOLDER
"""

import hashlib
import sys
import uuid
from pathlib import Path

import grpc

PROTO = Path(__file__).parent.parent / "proto"


def connect(address: str, area: str, folder: Path) -> grpc.Channel:
    ca, key, chain = ((folder / name).read_bytes() for name in ("ca.crt", "tls.key", "tls.crt"))
    credentials = grpc.ssl_channel_credentials(ca, key, chain)
    return grpc.secure_channel(address, credentials, [("grpc.ssl_target_name_override", area)])


def main(address: str, area: str, day: str, tls: str) -> None:
    sys.path.append(str(PROTO))
    wire, services = grpc.protos_and_services("tieline/v1/agent.proto")
    agent = services.AreaAgentStub(connect(address, area, Path(tls)))

    about = agent.Describe(wire.DescribeRequest(protocol=2))
    facts = "".join(f"{key}={value}\n" for key, value in sorted(about.market.items()))
    if hashlib.sha256(facts.encode()).hexdigest() != about.fingerprint:
        sys.exit("the fingerprint is not that of the market")
    areas = [key.removeprefix("area/") for key in about.market if key.startswith("area/")]
    others = [name for name in areas if name != area]

    session = wire.Session(run=uuid.uuid4().hex, day=day)
    agent.Open(wire.OpenRequest(session=session, decoupled=others, fingerprint=about.fingerprint))
    task = wire.Commit(effort=wire.Effort(max_nodes=20))
    answer = agent.Solve(wire.SolveRequest(session=session, commit=task, seconds=60))
    plan = wire.Plan(commitment=answer.proposal.commitment)
    totals = agent.Assess(wire.AssessRequest(session=session, plan=plan))
    checked = {"session": session, "plan": plan}
    checked["surroundings"] = wire.Surroundings(areas={area: totals.response})
    nadir = max(agent.Simulate(wire.SimulateRequest(**checked)).nadirs_hz)
    if nadir > totals.response.nadir_limit_hz:
        sys.exit(f"the nadir of {nadir:.3f} Hz is over its limit")

    agent.Prepare(wire.PrepareRequest(**checked, schedule="alone", succession=wire.Succession(number=1, first_day=day)))
    agent.Publish(wire.PublishRequest(session=session, schedule="alone"))
    agent.Close(wire.CloseRequest(session=session))
    published = agent.Recall(wire.RecallRequest(session=session)).schedule
    print(f"published {published}: cost {answer.proposal.cost:.0f}, nadir {nadir:.3f} Hz")


if __name__ == "__main__":
    main(*sys.argv[1:])
