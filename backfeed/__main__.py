from backfeed.cli.commands import main

main()
