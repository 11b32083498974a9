from ratefix_services.cli import main

main()
