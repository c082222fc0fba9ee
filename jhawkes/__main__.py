from jhawkes.cli import main

main()
