from orbitmix.cli import main

main()
