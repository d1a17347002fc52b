from segshift.cli import main

main()
