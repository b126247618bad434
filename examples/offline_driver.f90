! One process for each simulation. Each call of this driver takes the model's last answer, and writes
! the next x. It exits with 0 while there is one to simulate. Build and run it with
!
!   gfortran $(modulopt config --fortran-module) examples/offline_driver.f90 $(modulopt config --libs) && while ./a.out; do ./a.out model; done

program offline_driver
  use modulopt
  implicit none
  integer, parameter :: n = 3
  character(*), parameter :: options = "--tolerance 1e-3 --stopping reduction"
  double precision :: x(n), f, g(n)
  type(modulopt_run) :: run
  logical :: has_begun, is_there
  integer :: told

  if (command_argument_count() > 0) call be_the_model()

  inquire (file="run.save", exist=has_begun)
  if (has_begun) then
    call check(modulopt_resume(run, options, n, "run.save"))
  else
    call read_first_guess(x)
    call check(modulopt_start(run, options, x))
  end if

  call check(modulopt_get(run, "simulations", told))
  call read_answer(told + 1, f, g, is_there)
  if (is_there) then
    call check(modulopt_tell(run, f, g))
    told = told + 1
  end if
  call check(modulopt_save(run, "run.save"))

  if (modulopt_ask(run, x) == 1) then
    call write_point(told + 1, x)
  else
    call check(min(modulopt_result(run, x, f), 0))
    print "(a / a, *(es25.17))", modulopt_message(), "x =", x
    stop 1, quiet=.true.
  end if

contains

  subroutine check(code)
    integer, intent(in) :: code
    if (code /= 0) error stop modulopt_message()
  end subroutine

  character(16) function numbered(stem, simulation)
    character(*), intent(in) :: stem
    integer, intent(in) :: simulation
    write (numbered, "(a, i4.4)") stem, simulation
  end function

  subroutine read_first_guess(x)
    double precision, intent(out) :: x(n)
    x = 0
  end subroutine

  ! An answer that was cut short does not count.
  subroutine read_answer(simulation, f, g, is_there)
    integer, intent(in) :: simulation
    double precision, intent(out) :: f, g(n)
    logical, intent(out) :: is_there
    integer :: unit, fault
    open (newunit=unit, file=numbered("cost.", simulation), access="stream", status="old", iostat=fault)
    if (fault == 0) read (unit, iostat=fault) f, g
    is_there = fault == 0
  end subroutine

  subroutine write_point(simulation, x)
    integer, intent(in) :: simulation
    double precision, intent(in) :: x(n)
    integer :: unit
    open (newunit=unit, file="ctrl", access="stream", status="replace")
    write (unit) simulation, x
    close (unit)
  end subroutine

  ! The stand-in for the model, which would be a program of its own.
  subroutine be_the_model()
    integer :: unit, simulation
    open (newunit=unit, file="ctrl", access="stream", status="old")
    read (unit) simulation, x
    open (newunit=unit, file=numbered("cost.", simulation), access="stream", status="replace")
    write (unit) sum([1, 2, 3] * (x - 1)**2), 2 * [1, 2, 3] * (x - 1)
    stop
  end subroutine

end program
