from reach_monitor.cli.main import main

main()
