from jaxhedge.cli.app import main

main()
