from rainscale_flows.cli import main

main()
