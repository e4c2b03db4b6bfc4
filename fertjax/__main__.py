from fertjax.cli.app import main

main()
