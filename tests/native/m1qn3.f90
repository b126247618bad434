! A driver as the manual has it. Its arguments are reverse, imode(1), whether the metric is its
! own, impres, io, and the iteration at which to stop and restart warm.

program driver
  implicit none
  integer, parameter :: n = 6, ndz = 4 * n + 3 * (2 * n + 1)
  external :: euclid, ctonbe, ctcabe, prosca, ctonb, ctcab, simul
  double precision :: x(n), f, g(n), dz(ndz), weights(n), epsg
  integer :: given(6), iz(5), imode(3), omode, niter, nsim, reverse, indic, izs(1), k
  real :: rzs(1)
  character(9) :: word
  do k = 1, 6
    call get_command_argument(k, word)
    read (word, *) given(k)
  end do
  weights = merge([1, 2, 3, 4, 5, 6], 1, given(3) == 1)
  x = [-1.2d0, 1d0, -1d0, 1d0, 0.5d0, 2d0]
  imode = [given(2), 0, 0]
  iz = 0
  indic = 4
  call simul(indic, n, x, f, g, izs, rzs, weights)
  if (given(5) == 20) open (20, file="named.log")
  write (given(5), "(a)") "before"
  call solve(given(6))
  if (given(6) < 500) then
    imode(2) = 1
    call solve(500)
  end if
  write (given(5), "(a)") "after"
contains
  subroutine solve(iterations)
    integer :: iterations
    niter = iterations
    nsim = 600
    epsg = 1d-7
    reverse = given(1)
    omode = -7
    do
      if (given(3) == 1) then
        call m1qn3(simul, prosca, ctonb, ctcab, n, x, f, g, 1d-14, 9d0, epsg, "dfn", given(4), given(5), &
                   imode, omode, niter, nsim, iz, dz, ndz, reverse, indic, izs, rzs, weights)
      else
        call m1qn3(simul, euclid, ctonbe, ctcabe, n, x, f, g, 1d-14, 9d0, epsg, "two", given(4), given(5), &
                   imode, omode, niter, nsim, iz, dz, ndz, reverse, indic, izs, rzs, weights)
      end if
      if (reverse <= 0) exit
      if (omode /= -7) error stop
      call simul(indic, n, x, f, g, izs, rzs, weights)
    end do
    print "(a, 3i5, 8es26.17e3)", "end", omode, niter, nsim, f, epsg, x
  end subroutine
end program

subroutine simul(indic, n, x, f, g, izs, rzs, w)
  double precision :: x(n), f, g(n), w(n)
  dimension izs(*), rzs(*)
  f = sum((1 - x(1::2))**2 + 100 * (x(2::2) - x(1::2)**2)**2)
  g(2::2) = 200 * (x(2::2) - x(1::2)**2)
  g(1::2) = -2 * (x(1::2) * g(2::2) + 1 - x(1::2))
  g = g / w
  print "(a, 6es26.17e3 / a, es26.17e3 / a, 6es26.17e3)", "x", x, "f", f, "g", g
end subroutine

subroutine prosca(n, u, v, ps, izs, rzs, w)
  use, intrinsic :: ieee_exceptions
  double precision :: u(n), v(n), ps, w(n)
  logical :: traps
  call ieee_get_halting_mode(ieee_overflow, traps)
  if (ieee_support_halting(ieee_overflow) .and. .not. traps) error stop "the traps are off"
  ps = 0
  do i = 1, n
    ps = ps + w(i) * u(i) * v(i)
  end do
end subroutine

subroutine ctonb(n, u, v, izs, rzs, w)
  double precision :: u(n), v(n), w(n)
  v = u * sqrt(w)
end subroutine

subroutine ctcab(n, u, v, izs, rzs, w)
  double precision :: u(n), v(n), w(n)
  v = u / sqrt(w)
end subroutine
