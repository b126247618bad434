! Where did a pollutant enter a river? Twelve gauges downstream measure what has been carried and
! spread from sixty possible sources, and no source can be negative. Build and run it with
!
!   gfortran $(modulopt config --fortran-module) examples/pollution_source.f90 $(modulopt config --libs) && ./a.out

program pollution_source
  use modulopt
  implicit none
  integer, parameter :: n = 60, gauges = 12
  double precision, parameter :: noise = 0.01d0, smoothing = 0.5d0
  double precision :: response(gauges, n), truth(n), measured(gauges), x(n), f, g(n)
  type(modulopt_run) :: run
  integer :: i, k

  ! A source at i reaches only the gauges below it, and fades on its way.
  do concurrent (k = 1:gauges, i = 1:n)
    response(k, i) = merge(exp((i - 5 * k) / 8d0) / 4, 0d0, i <= 5 * k)
  end do
  truth = [(max(0d0, 1 - ((i - 22) / 7d0)**2), i = 1, n)]
  measured = matmul(response, truth) + noise * [(sin(7d0 * k * k), k = 1, gauges)]

  x = 0.1d0
  if (modulopt_start(run, "--tolerance 1e-7", x, lower=0 * x) /= 0) call give_up()
  do while (modulopt_ask(run, x) == 1)
    call simulate(x, f, g)
    if (modulopt_tell(run, f, g) /= 0) call give_up()
  end do
  if (modulopt_result(run, x, f) /= 1) call give_up()

  print "(a)", modulopt_message()
  print "(a, i0, a, i0, a)", "The source peaks at cell ", maxloc(x), ", and is exactly 0 in ", count(x <= 0), " cells."
  print "(a, f5.2, a, f5.2, a)", "Its total is ", sum(x), ", and the true one is ", sum(truth), "."
  call modulopt_free(run)

contains

  subroutine simulate(x, f, g)
    double precision, intent(in) :: x(n)
    double precision, intent(out) :: f, g(n)
    double precision :: misfit(gauges), slope(n - 1)
    misfit = (matmul(response, x) - measured) / noise
    slope = (x(2:) - x(:n - 1)) / smoothing
    f = (sum(misfit**2) + sum(slope**2)) / 2
    g = matmul(misfit, response) / noise + ([0d0, slope] - [slope, 0d0]) / smoothing
  end subroutine

  subroutine give_up()
    print "(a)", modulopt_message()
    error stop 1
  end subroutine

end program
