program ask_tell
  use, intrinsic :: ieee_arithmetic
  use modulopt
  implicit none
  type(modulopt_run) :: run
  double precision :: table(2, 3), sides(2, 3), x(3), f, g(3)
  character(40) :: options = "--solver va35"
  integer :: k
  table = 5
  sides = 0
  sides(1, 1) = 2
  sides(2, :) = ieee_value(f, ieee_positive_inf)
  if (modulopt_start(run, options, table(1, :), lower=[2d0, 0d0]) /= -1) error stop
  print "(a)", modulopt_message()
  if (modulopt_ask(run, x) /= -1) error stop
  if (modulopt_start(run, options, table(1, :), lower=sides(1, :), upper=sides(2, :)) /= 0) error stop
  if (modulopt_ask(run, x(:2)) /= -1) error stop
  k = 0
  do while (modulopt_ask(run, x) == 1)
    k = k + 1
    f = sum(cosh(x - [1, 2, 3]))
    g = sinh(x - [1, 2, 3])
    print "(a, 3es26.17 / a, es26.17 / a, 3es26.17)", "x", x, "f", f, "g", g
    if (modulopt_tell(run, f, g) /= 0) error stop
    if (k == 3) then
      if (modulopt_save(run, "save  ") /= 0) error stop
      call modulopt_free(run)
      if (modulopt_resume(run, options, 3, "save") /= 0) error stop
    end if
  end do
  if (modulopt_result(run, table(2, :), f) /= 1) error stop
  print "(a, 3es26.17)", "result", table(2, :)
  print "(a)", modulopt_message()
end program
