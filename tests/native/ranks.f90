! Every function of a problem, on a field of rank 2 that is cut into uneven strips.
program ranks
  use mpi_f08
  use modulopt
  implicit none
  integer, parameter :: cuts(4, 3) = reshape([0, 5, 0, 0, 0, 2, 5, 0, 0, 3, 3, 5], [4, 3])
  double precision, allocatable :: x(:, :), g(:, :), centre(:, :), rows(:, :, :), multipliers(:)
  double precision :: f, square
  type(modulopt_problem) :: problem
  type(modulopt_run) :: run
  integer :: rank, count, i, j, simulations, status, lines = 0

  call MPI_Init()
  call MPI_Comm_rank(MPI_COMM_WORLD, rank)
  call MPI_Comm_size(MPI_COMM_WORLD, count)
  centre = reshape([((sin(dble(i + 3 * j)), i = 0, 2), j = cuts(rank + 1, count), cuts(rank + 2, count) - 1)], &
                   [3, cuts(rank + 2, count) - cuts(rank + 1, count)])
  x = 1 + 0 * centre
  g = x
  rows = reshape([x, centre], [shape(x), 2])

  call check(modulopt_problem_new(problem, "--tolerance 1e-8", size(x)))
  call check(modulopt_set_ranks(problem, rank, count, reduce))
  if (modulopt_set_scale(problem, [x, 1d0]) /= -1) error stop 2
  call check(modulopt_set_scale(problem, 2 * x))
  call check(modulopt_set_weights(problem, x))
  call check(modulopt_set_bounds(problem, upper=0.6d0 * x))
  call check(modulopt_set_prior(problem, doubled))
  call check(modulopt_set_log(problem, note))
  call check(modulopt_add_linear(problem, rows, lower=[1d0, -9d0]))
  call check(modulopt_add_nonlinear(problem, upper=3d0))
  call check(modulopt_start_problem(run, problem, x))
  if (modulopt_ask(run, x(:merge(2, 3, rank == 0), :)) /= -1) error stop 3
  if (index(modulopt_message(), "entries, and should have") == 0) error stop 4
  do while (modulopt_ask(run, x) == 1)
    f = total(sum(cosh(x - centre)))
    g = sinh(x - centre)
    square = total(sum(x**2))
    call check(modulopt_tell(run, f, g, values=square, jacobian=2 * x))
    call check(modulopt_get(run, "simulations", simulations))
    if (simulations /= 3) cycle
    call check(modulopt_best(run, x, f))
    call check(modulopt_save(run, "save"))
    call modulopt_free(run)
    call check(modulopt_resume_problem(run, problem, "save"))
  end do
  call modulopt_problem_free(problem)
  call check(modulopt_get(run, "status", status))
  call check(status - modulopt_converged)
  if (modulopt_get(run, "f", status) /= -1) error stop 5
  call check(modulopt_get(run, "f", f))
  call check(modulopt_get(run, "multipliers", multipliers))
  if (rank == 0) print "(a, *(es26.17))", "end", dble(simulations), dble(lines), f, multipliers
  call MPI_Finalize()

contains

  subroutine check(code)
    integer, intent(in) :: code
    if (code /= 0) error stop modulopt_message()
  end subroutine

  double precision function total(share)
    double precision, intent(in) :: share
    call MPI_Allreduce(share, total, 1, MPI_DOUBLE_PRECISION, MPI_SUM, MPI_COMM_WORLD)
  end function

  integer function reduce(sums, maxima)
    double precision, intent(inout) :: sums(:), maxima(:)
    call MPI_Allreduce(MPI_IN_PLACE, sums, size(sums), MPI_DOUBLE_PRECISION, MPI_SUM, MPI_COMM_WORLD)
    call MPI_Allreduce(MPI_IN_PLACE, maxima, size(maxima), MPI_DOUBLE_PRECISION, MPI_MAX, MPI_COMM_WORLD, reduce)
  end function

  integer function doubled(v, out)
    double precision, intent(in) :: v(:)
    double precision, intent(out) :: out(:)
    out = 2 * v
    doubled = 0
  end function

  subroutine note(line)
    character(*), intent(in) :: line
    if (index(line, "CONVERGED after") == 1) lines = lines + 1
  end subroutine

end program
