"""How low and how high an output can go.

An *objective* is a linear sum of outputs. Its *ends* are its least value, numbered 2k, and the least value of
its negative, 2k + 1, so every end is a minimum. A *floor* is a certified bound below an end, and an
*incumbent* is the best value that an input has reached. The *cutoff* lies the gap below that.

Each end is one check of a region, "the objective is at most its cutoff", and the default solver's searches
work on all those checks at once. A cutoff only falls, so a cell that was closed against one stays closed. An
end's floor is the least of its cutoff and its open cells' floors, whatever the cutoff is: no bound rests on
an incumbent.

`question` is what is asked, `reading` makes regions of it, and `sifting` thins out many boxes. `incumbents`
attacks the rest, and `frontier`, `ladder` and `search` narrow their ends. `account` adds up what the parts
have found, and `conclusion` replays that.
"""
