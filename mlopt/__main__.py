from mlopt.cli.main import command

raise SystemExit(command())
