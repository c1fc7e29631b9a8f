from naturerun.cli import main

raise SystemExit(main())
