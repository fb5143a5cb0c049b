import sys

from wavegrad_tf.cli.main import main

sys.exit(main())
