from backfeed.cli import main

main()
