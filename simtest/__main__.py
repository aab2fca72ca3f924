from simtest.cli import main

main()
