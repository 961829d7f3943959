-- Made-up permeabilities in mD, on 4 x 4 x 4 blocks. The first layer is the top one.
PERMX
   40  55  70  60    35  80  95  75    30  65 110  90    25  45  85 120
  400 520 300 180   650 900 480 220   380 750 820 350   150 320 600 700
    2   3   1   1     4   2   2   1     3   5   2   2     6   4   3   1
  120  90  60  45   150 130  85  50   170 160 110  70   200 180 140  95 /

COPY
  PERMX PERMY /
  PERMX PERMZ /
/
MULTIPLY
  PERMZ 0.1 /
/
