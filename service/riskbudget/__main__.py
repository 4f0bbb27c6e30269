from riskbudget.cli import main

main()
