from bayesid.cli import main

main()
