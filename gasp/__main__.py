from gasp.cli import main

main()
