! What do the sources along a river put into it? Gauges measure a plume that each source spreads
! downstream. The river is cut into one reach for each MPI rank, the sources are correlated along it,
! and none can be negative. Build and run it with
!
!   mpif90 $(modulopt config --fortran-module) examples/plume_inversion.f90 $(modulopt config --libs) && mpiexec -n 2 ./a.out

module river
  use mpi_f08
  implicit none
  integer, parameter :: cells = 400, gauges = 25
  double precision, parameter :: noise = 0.005d0, spread = 0.02d0
  double precision, parameter :: rho = exp(-10d0 / cells)  ! the prior's correlation between neighbours
  integer :: rank, ranks, first, last
  double precision, allocatable :: response(:, :)
  double precision :: measured(gauges)

contains

  integer function first_cell(of_rank)
    integer, intent(in) :: of_rank
    first_cell = of_rank * cells / ranks + 1
  end function

  ! How modulopt's ranks meet.
  integer function reduce(sums, maxima) result(code)
    double precision, intent(inout) :: sums(:), maxima(:)
    if (size(sums) > 0) call MPI_Allreduce(MPI_IN_PLACE, sums, size(sums), MPI_DOUBLE_PRECISION, MPI_SUM, MPI_COMM_WORLD)
    if (size(maxima) > 0) call MPI_Allreduce(MPI_IN_PLACE, maxima, size(maxima), MPI_DOUBLE_PRECISION, MPI_MAX, MPI_COMM_WORLD)
    code = 0
  end function

  ! Two numbers from the ends of every reach.
  function gathered(upstream, downstream) result(ends)
    double precision, intent(in) :: upstream, downstream
    double precision :: ends(2, 0:ranks - 1)
    call MPI_Allgather([upstream, downstream], 2, MPI_DOUBLE_PRECISION, ends, 2, MPI_DOUBLE_PRECISION, MPI_COMM_WORLD)
  end function

  ! The prior B(i, j) = rho**|i - j|: a sweep each way, and then what the other reaches carry in.
  integer function covariance(v, out) result(code)
    double precision, intent(in) :: v(:)
    double precision, intent(out) :: out(:)
    double precision :: down(size(v)), up(size(v)), ends(2, 0:ranks - 1), from_above, from_below
    integer :: i, n, other
    n = size(v)
    down = v
    up = v
    do i = 2, n
      down(i) = down(i) + rho * down(i - 1)
      up(n + 1 - i) = up(n + 1 - i) + rho * up(n + 2 - i)
    end do
    ends = gathered(up(1), down(n))
    from_above = sum([(ends(2, other) * rho**(first - first_cell(other + 1)), other = 0, rank - 1)])
    from_below = sum([(ends(1, other) * rho**(first_cell(other) - last - 1), other = rank + 1, ranks - 1)])
    out = down + up - v + [(from_above * rho**i + from_below * rho**(n + 1 - i), i = 1, n)]
    code = 0
  end function

  ! Its inverse is tridiagonal. The values beyond the two ends of the river are those that B expects.
  integer function inverse_covariance(v, out) result(code)
    double precision, intent(in) :: v(:)
    double precision, intent(out) :: out(:)
    double precision :: ends(2, 0:ranks - 1), above, below
    integer :: n
    n = size(v)
    ends = gathered(v(1), v(n))
    above = rho * v(1)
    below = rho * v(n)
    if (rank > 0) above = ends(2, rank - 1)
    if (rank < ranks - 1) below = ends(1, rank + 1)
    out = ((1 + rho**2) * v - rho * ([above, v(:n - 1)] + [v(2:), below])) / (1 - rho**2)
    code = 0
  end function

  function total(shares)
    double precision, intent(in) :: shares(:)
    double precision :: total(size(shares))
    call MPI_Allreduce(shares, total, size(shares), MPI_DOUBLE_PRECISION, MPI_SUM, MPI_COMM_WORLD)
  end function

  ! The whole f, and this rank's slice of g.
  subroutine simulate(x, f, g)
    double precision, intent(in) :: x(:)
    double precision, intent(out) :: f, g(:)
    double precision :: misfit(gauges)
    if (inverse_covariance(x, g) /= 0) error stop
    misfit = (total(matmul(response, x)) - measured) / noise
    f = (sum(total([dot_product(x, g)])) + sum(misfit**2)) / 2
    g = g + matmul(misfit, response) / noise
  end subroutine

end module

program plume_inversion
  use modulopt
  use river
  implicit none
  double precision, allocatable :: place(:), truth(:), x(:), g(:)
  double precision :: f, figures(3)
  type(modulopt_problem) :: problem
  type(modulopt_run) :: run
  integer :: i, k, simulations

  call MPI_Init()
  call MPI_Comm_rank(MPI_COMM_WORLD, rank)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks)
  first = first_cell(rank)
  last = first_cell(rank + 1) - 1
  place = [(dble(i) / cells, i = first, last)]
  allocate (response(gauges, size(place)), x(size(place)), g(size(place)))
  do k = 1, gauges
    response(k, :) = merge(exp((place - dble(k) / gauges) / spread), 0d0, place <= dble(k) / gauges) / (spread * cells)
  end do
  truth = max(0d0, 1 - ((place - 0.45d0) / 0.15d0)**2)
  measured = total(matmul(response, truth)) + noise * [(sin(7d0 * k * k), k = 1, gauges)]
  x = 0

  call check(modulopt_problem_new(problem, "", size(x)))
  call check(modulopt_set_ranks(problem, rank, ranks, reduce))
  call check(modulopt_set_bounds(problem, lower=0 * x))
  call check(modulopt_set_prior(problem, covariance, inverse_covariance))
  call check(modulopt_start_problem(run, problem, x))
  do while (modulopt_ask(run, x) == 1)
    call simulate(x, f, g)
    call check(modulopt_tell(run, f, g))
  end do
  call check(modulopt_get(run, "simulations", simulations))
  call check(modulopt_result(run, x, f) - 1)

  figures = total([sum(x) / cells, sum(truth) / cells, dble(count(x <= 0))])
  if (rank == 0) then
    print "(a)", modulopt_message()
    print "(a, i0, a, i0, a)", "It took ", simulations, " simulations, and ", nint(figures(3)), " cells have no source."
    print "(a, f6.4, a, f6.4, a)", "The mean source is ", figures(1), ", and the true one is ", figures(2), "."
  end if
  call modulopt_free(run)
  call modulopt_problem_free(problem)
  call MPI_Finalize()

contains

  subroutine check(code)
    integer, intent(in) :: code
    if (code == 0) return
    print "(a)", modulopt_message()
    call MPI_Abort(MPI_COMM_WORLD, 1)
  end subroutine

end program
