from feedsieve.cli.main import main

main()
