// The BAM of li2021-c0 as a TMB model: the same parameters, objective and reported quantities.
// With a deviation for every year, and not one fewer, they are unconstrained and can be random effects.
#include <TMB.hpp>

template <class Type>
struct Stock {
  vector<Type> weight, output, selectivity;  // tonnes; spawning output; peaks at 1
  Type M, R0, h, phi0;

  vector<Type> survivorship(vector<Type> Z) {
    int A = Z.size();
    vector<Type> alive(A);
    alive(0) = 1;
    for (int a = 1; a < A; a++) alive(a) = alive(a - 1) * exp(-Z(a - 1));
    alive(A - 1) /= 1 - exp(-Z(A - 1));
    return alive;
  }
  Type spr(Type F) { return (survivorship(M + F * selectivity) * output).sum(); }
  Type ypr(Type F) {
    vector<Type> Z = M + F * selectivity;
    return (survivorship(Z) * weight * F * selectivity / Z * (Type(1) - exp(-Z))).sum();
  }
  Type recruits(Type phi) { return R0 * (4 * h * phi - (1 - h) * phi0) / ((5 * h - 1) * phi); }
  Type yield(Type F) { return ypr(F) * recruits(spr(F)); }
};

// The secant method, with a fixed number of steps so that it can be taped.
template <class Type, class Function>
Type root(Function g, Type start) {
  Type F0 = start, F1 = 1.1 * start, g0 = g(F0);
  for (int step = 0; step < 5; step++) {
    Type g1 = g(F1), next = F1 - g1 * (F1 - F0) / (g1 - g0);
    F0 = F1, g0 = g1, F1 = next;
  }
  return F1;
}

template <class Type>
Type lognormal(Type observed, Type predicted, Type cv) {
  Type residual = log((predicted + 1e-5) / (observed + 1e-5));
  return residual * residual / (2 * log(1 + cv * cv));
}

template <class Type>
Type multinomial(vector<Type> observed, vector<Type> numbers, Type n) {
  vector<Type> o = observed + Type(1e-5), p = numbers / numbers.sum() + Type(1e-5);
  return -n * (o * log(p / o)).sum();
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(landings); DATA_VECTOR(landings_cv); DATA_VECTOR(index); DATA_VECTOR(index_cv);
  DATA_MATRIX(fleet_ages); DATA_MATRIX(survey_ages); DATA_SCALAR(n);
  DATA_VECTOR(age); DATA_VECTOR(weight); DATA_VECTOR(output);
  DATA_SCALAR(M); DATA_SCALAR(h); PARAMETER(log_sigma);
  PARAMETER(log_R0); PARAMETER_VECTOR(a50); PARAMETER_VECTOR(log_slope); PARAMETER(log_q);
  PARAMETER_VECTOR(log_F); PARAMETER_VECTOR(free_dev); PARAMETER_VECTOR(initial_dev);

  int Y = landings.size(), A = age.size();
  vector<Type> fleet = Type(1) / (Type(1) + exp(-exp(log_slope(0)) * (age - a50(0))));
  vector<Type> survey = Type(1) / (Type(1) + exp(-exp(log_slope(1)) * (age - a50(1))));
  vector<Type> full_f = exp(log_F), rec_dev(Y);
  bool summed = free_dev.size() < Y;
  if (summed) rec_dev << free_dev, -free_dev.sum();
  else rec_dev = free_dev;
  Type sigma = exp(log_sigma);

  Stock<Type> stock{weight, output, fleet / fleet(A - 1), M, exp(log_R0), h, 0};
  Type R0 = stock.R0, phi0 = stock.phi0 = stock.spr(0);
  vector<Type> N = stock.survivorship(M + full_f(0) * fleet);
  N *= stock.recruits((N * output).sum());
  N(0) *= exp(rec_dev(0));
  N.tail(A - 1) *= exp(initial_dev);

  vector<Type> centred = rec_dev + (summed ? sigma * sigma / 2 : Type(0));
  Type nll = (centred * centred).sum() / (2 * sigma * sigma) + Y * log(sigma);
  vector<Type> ssb(Y), biomass(Y), recruits(Y), predicted(Y);
  for (int y = 0; y < Y; y++) {
    vector<Type> Z = M + full_f(y) * fleet, S = exp(-Z);
    vector<Type> caught = N * full_f(y) * fleet / Z * (Type(1) - S), surveyed = N * survey;
    ssb(y) = (N * output).sum(), biomass(y) = (N * weight).sum(), recruits(y) = N(0);
    predicted(y) = (caught * weight).sum();
    nll += lognormal(landings(y), predicted(y), landings_cv(y));
    nll += lognormal(index(y), exp(log_q) * surveyed.sum(), index_cv(y));
    nll += multinomial<Type>(fleet_ages.row(y), caught, n) + multinomial<Type>(survey_ages.row(y), surveyed, n);
    vector<Type> left = N * S;
    N.tail(A - 1) = left.head(A - 1);
    N(A - 1) += left(A - 1);
    if (y < Y - 1) N(0) = 4 * h * R0 * ssb(y) / (R0 * phi0 * (1 - h) + (5 * h - 1) * ssb(y)) * exp(rec_dev(y + 1));
  }

  // TMB prunes what follows from the objective's tape, so only sdreport pays for it.
  Type d = 1e-4, slope0 = stock.ypr(d) / d;
  auto ypr_slope = [&](Type F) { return (stock.ypr(F + d) - stock.ypr(F - d)) / (2 * d); };
  Type f_msy = root([&](Type F) { return (stock.yield(F + d) - stock.yield(F - d)) / (2 * d); }, M);
  Type f30 = root([&](Type F) { return stock.spr(F) / phi0 - 0.3; }, M);
  Type f40 = root([&](Type F) { return stock.spr(F) / phi0 - 0.4; }, M);
  Type f01 = root([&](Type F) { return ypr_slope(F) - 0.1 * slope0; }, M);
  Type f_max = root(ypr_slope, Type(1.5) * M);
  auto ssb_at = [&](Type F) { return stock.spr(F) * stock.recruits(stock.spr(F)); };
  vector<Type> f = full_f * fleet(A - 1), others(15);
  Type msy = stock.yield(f_msy), ssb_msy = ssb_at(f_msy), ssb0 = R0 * phi0;
  others << f30, f40, f01, f_max, ssb_at(f30), ssb_at(f40), stock.yield(f30), stock.yield(f40), ssb0,
      R0 * (stock.survivorship(M + Type(0) * fleet) * weight).sum(), ssb(Y - 1) / ssb0, 0.75 * ssb_msy,
      ssb(Y - 1) / ssb_msy, exp(log(vector<Type>(f.tail(3))).mean()) / f_msy, exp(log_F.mean());
  ADREPORT(ssb); ADREPORT(biomass); ADREPORT(recruits); ADREPORT(f); ADREPORT(full_f); ADREPORT(predicted);
  ADREPORT(rec_dev); ADREPORT(msy); ADREPORT(f_msy); ADREPORT(ssb_msy); ADREPORT(others); ADREPORT(R0); ADREPORT(sigma);
  return nll;
}
