! Reads the group p from standard input, and prints every element that it has set.
program truth
  implicit none
  type pair
    double precision :: k = -999, m(2) = -999
  end type
  double precision :: s = -999, v(4) = -999, z(0:2) = -999, a(2, 3) = -999
  type(pair) :: q(2)
  logical :: flag(2)
  character(20) :: word
  namelist /p/ s, v, z, a, q, flag, word
  read (*, nml=p)
  call show("s", [s])
  call show("v", v)
  call show("z", z)
  call show("a", reshape(a, [6]))
  call show("q(1)%k", [q(1)%k])
  call show("q(1)%m", q(1)%m)
  call show("q(2)%k", [q(2)%k])
  call show("q(2)%m", q(2)%m)
contains
  subroutine show(name, values)
    character(*), intent(in) :: name
    double precision, intent(in) :: values(:)
    if (any(values > -999)) print "(a, *(es26.17))", name, pack(values, values > -999)
  end subroutine
end program
