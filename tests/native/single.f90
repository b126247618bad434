! Single precision, a strided section of rank 3, and m1qn3 with integers of 8 bytes.
program single
  use modulopt
  implicit none
  external :: m1qn3_i8, euclid, ctonbe, ctcabe, simul_rc
  real :: field(4, 2, 2), f
  double precision :: x(3), g(3), cost, dz(60), epsg
  integer(8) :: iz(5), omode, niter, nsim, reverse, indic
  type(modulopt_run) :: run
  integer :: k
  field = 3
  if (modulopt_start(run, "", field(::2, :, :), lower=reshape([(k / 4.0, k = 1, 8)], [2, 2, 2])) /= 0) error stop 1
  if (modulopt_save(run, "save") /= 0) error stop 2
  if (modulopt_resume(run, "", 8, "save") /= 0) error stop 3
  do while (modulopt_ask(run, field(::2, :, :)) == 1)
    if (modulopt_tell(run, sum(cosh(field(::2, :, :) - 1)), sinh(field(::2, :, :) - 1)) /= 0) error stop 4
  end do
  if (modulopt_result(run, field(2::2, :, :), f) < 0) error stop 5
  print "(a, *(es16.7))", "single", f, field(2::2, :, :)

  x = 0
  iz = 0
  omode = -1
  epsg = 1d-8
  niter = 99
  nsim = 99
  reverse = 1
  indic = 4
  do while (reverse >= 0)
    cost = sum(cosh(x - [1, 2, 3]))
    g = sinh(x - [1, 2, 3])
    call m1qn3_i8(simul_rc, euclid, ctonbe, ctcabe, 3_8, x, cost, g, 1d-12, 9d0, epsg, "two", 0_8, 6_8, &
                  [0_8, 0_8, 0_8], omode, niter, nsim, iz, dz, 60_8, reverse, indic, iz, f, dz)
  end do
  print "(a, *(es26.17))", "wide", dble([omode, reverse, iz(2)]), x
  print "(a)", modulopt_version
end program
